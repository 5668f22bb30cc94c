# One Fowler image from raw CLOCK and IMAGE commands, on array 1.
# Usage: arrayioc macro fowler [integration_ms] [reads]
# They are 1000 and 1 if left out.
lassign $argv integration reads
if {$integration eq ""} {set integration 1000}
if {$reads eq ""} {set reads 1}
if {![string is double $integration] || ![string is digit $reads] || $reads < 1} {
    error "usage: arrayioc macro fowler \[integration_ms\] \[reads\]"
}

CLOCK1 SYNC  ;# a controller with no CLOCK refuses here, before anything is queued

# SCAN counts from the start of the scan before, which is the last pedestal read.
set frame [Acquire1 cget -frametime]
if {$integration < $reads * $frame} {error "$reads reads need [expr {$reads * $frame}] ms"}

foreach step {{SUBTRACTFROM 0} {ADDTO 1}} {
    for {set read 0} {$read < $reads} {incr read} {
        IMAGE1 NEW
        IMAGE1 {*}$step
    }
}
IMAGE1 NEW 0
IMAGE1 ADD 0 AVERAGE
IMAGE1 ADD 1 AVERAGE
IMAGE1 DECODE
IMAGE1 SENDTO QUICKLOOK
FF1 OPEN
FF1 FLOAT EXPTIME [expr {$integration / 1000.0}] {[s] integration time}
FF1 [expr {[string is integer $integration] ? {INTEGER} : {FLOAT}}] ITIME $integration {[ms] integration time}
FF1 INTEGER NDR $reads {reads in each group}
FF1 INTEGER COADDS 1 {coadds in these pixels}
FF1 STRING SAMPMODE Fowler {sampling}
FF1 STRING CBMODE ARC_D {sampling}
FF1 NEW
IMAGE1 SENDTO FF
FF1 OUT
FF1 CLOSE
IMAGE1 FLUSH

CLOCK1 RESET
CLOCK1 SCAN 0 $reads
CLOCK1 SCAN [expr {$integration - ($reads - 1) * $frame}] $reads
