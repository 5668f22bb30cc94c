# Makes NICI's command objects into Tcl commands that talk to the command socket.
namespace eval ::arrayioc {
    variable objects {Acquire CLOCK IDAC IMAGE OUT}
    variable destinations {}
    variable addressed {}

    proc quoted {word} {
        if {[regexp {^[^\s{}"\\]+$} $word]} {return $word}
        return "\"[string map [list \\ \\\\ \" \\\" \n \\n \r \\r] $word]\""
    }

    proc ask {args} {
        variable channel
        puts $channel [join [lmap word $args {quoted $word}]]
        while {[gets $channel reply] >= 0} {
            switch -glob -- $reply {
                OK* {return [string range $reply 3 end]}
                ERR* {return -code error "[lindex $args 0]: [string range $reply 4 end]"}
                default {puts $reply}
            }
        }
        return -code error "the IOC closed the connection"
    }

    # The full name of a destination, such as QUICKLOOK1 for ql.
    proc destination {name number} {
        variable destinations
        regexp {^([A-Z]*)([0-9]*)} [string toupper $name] -> name own
        if {$own ne ""} {set number $own}
        if {[dict exists $destinations $name]} {set name [dict get $destinations $name]}
        return $name[expr {$number eq "" ? 1 : $number}]
    }

    # NICI's example procedures send images to a destination without scripting it. One that the
    # macro has not spoken to is given the commands that those examples leave out.
    proc call {object args} {
        variable addressed
        regexp {^([A-Z]*)([0-9]*)} [string toupper $object] -> name number
        if {$name eq "OUT"} {set name [lindex $args 0]}
        dict set addressed [destination $name $number] 1
        if {$name eq "IMAGE" && [string equal -nocase [lindex $args 0] SENDTO]} {
            set to [destination [lindex $args 1] $number]
            if {![dict exists $addressed $to]} {
                foreach verb {OPEN NEW OUT CLOSE} {ask $to $verb}
            }
        }
        tailcall ask $object {*}$args
    }

    # NICI's document writes objects in any case, and some of Tcl's words with a capital.
    proc unknown {name args} {
        variable objects
        if {[regexp -nocase "^(SM|[join $objects |])\[0-9\]*$" $name]} {
            tailcall call $name {*}$args
        }
        if {[info commands ::[string tolower $name]] ne ""} {
            tailcall ::[string tolower $name] {*}$args
        }
        uplevel 1 [list ::unknown $name {*}$args]
    }

    proc main {host port path source args} {
        variable channel
        variable objects
        fconfigure stdout -buffering line
        if {[catch {socket $host $port} channel]} {
            puts stderr "error: no command socket at $host:$port: $channel"
            return 1
        }
        fconfigure $channel -buffering line -encoding utf-8 -translation lf
        variable destinations [ask SM DESTINATIONS]
        lappend objects {*}[dict keys $destinations]
        set numbers {{}}
        foreach array [ask SM ARRAYS] {lappend numbers [llength $numbers]}
        foreach object [list {*}$objects SM] {
            foreach number $numbers {
                interp alias {} ::$object$number {} ::arrayioc::call $object$number
            }
        }
        namespace eval :: {namespace unknown ::arrayioc::unknown}
        proc ::exit {{status 0}} {return -code error -errorcode [list EXIT $status]}
        lassign [list $path $args [llength $args]] ::argv0 ::argv ::argc
        try {
            uplevel #0 [list source -encoding utf-8 $source]
            # Raw commands are only queued, so their errors may still be to come.
            if {[regexp "\\m(CLOCK|IMAGE|[join [dict values $destinations] |])\[0-9\]" $::arrayioc::addressed]} {
                ask Acquire wait
            }
        } trap EXIT {message options} {
            return [lindex [dict get $options -errorcode] 1]
        } on error {message options} {
            set line 1
            regexp {.*\(file ".*" line ([0-9]+)\)} [dict get $options -errorinfo] -> line
            puts stderr "$path:$line: error: $message"
            return 1
        }
        return 0
    }
}
