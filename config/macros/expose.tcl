# One image on all arrays together. It prints the file.
# Usage: arrayioc macro expose [integration_ms]
if {$argc} {Acquire configure -integrate [lindex $argv 0]}
Acquire configure -exposures 1
Acquire go
puts [Acquire wait]
