# A pair of images at each of several integration times, on all arrays together:
# darks, or a photon transfer curve, according to the light.
# Usage: arrayioc macro ladder integration_ms...
if {$argc == 0} {error "give one or more integration times, in ms"}
set before [list -integrate [Acquire cget -integrate] -exposures [Acquire cget -exposures]]
try {
    foreach integration $argv {
        Acquire configure -integrate $integration -exposures 2
        set count [Acquire cget -count]
        Acquire go
        Acquire wait
        if {[Acquire cget -count] != $count + 2} {error "stopped at $integration ms"}
    }
} finally {
    if {[catch {Acquire configure {*}$before}]} {puts stderr "could not restore $before"}
}
