# A B B A cycles of coadds on array 1, with the two beams in separate extensions.
# Usage: arrayioc macro chop [cycles]
set cycles [expr {$argc ? [lindex $argv 0] : 1}]
set before [list -pattern [Acquire1 cget -pattern] -coadds [Acquire1 cget -coadds]]
try {
    Acquire1 configure -pattern {A B B A} -coadds [expr {4 * $cycles}]
    Acquire1 go
    puts [Acquire1 wait]
} finally {
    if {[catch {Acquire1 configure {*}$before}]} {puts stderr "could not restore $before"}
}
