# Makes NICI's command objects into Tcl commands that talk to the command socket.
namespace eval ::arrayioc {
    variable objects {Acquire CLOCK IDAC IMAGE OUT}
    variable destinations {}
    variable addressed {}
    # The numbers of the arrays that got raw commands, and the Acquire objects that were started.
    variable raw {}
    variable started {}
    variable interrupted 0

    proc quoted {word} {
        if {[regexp {^[^\s{}"\\]+$} $word]} {return $word}
        return "\"[string map [list \\ \\\\ \" \\\" \n \\n \r \\r] $word]\""
    }

    proc connect {} {
        set channel [socket {*}$::arrayioc::address]
        fconfigure $channel -buffering line -encoding utf-8 -translation lf -blocking 0
        fileevent $channel readable {set ::arrayioc::woken 1}
        return $channel
    }

    # Waits for a reply to be readable, or for the time to pass.
    proc doze {ms} {
        set timer [wait $ms {set ::arrayioc::woken 1}]
        vwait ::arrayioc::woken
        wait cancel $timer
    }

    # After the first Ctrl-C: ends what this macro began, by a connection that is not waiting.
    proc interrupting {} {
        variable interrupted
        if {$interrupted || ![file exists $::arrayioc::flag]} {return 0}
        set interrupted 1
        catch {
            set other [connect]
            foreach object [dict keys $::arrayioc::started] {exchange $other $object halt}
            foreach number [dict keys $::arrayioc::raw] {exchange $other SM$number EMPTY}
            close $other
        }
        return 1
    }

    proc give_up {} {return -code error -errorcode INTERRUPTED interrupted}

    proc exchange {channel args} {
        puts $channel [join [lmap word $args {quoted $word}]]
        set ending 0
        while {![eof $channel]} {
            if {[gets $channel reply] < 0} {
                doze 100
                incr ending [interrupting]
            } elseif {![regexp {^(OK|ERR) ?(.*)} $reply -> status text]} {
                puts $reply
            } elseif {$ending} {
                give_up
            } elseif {$status eq "OK"} {
                return $text
            } else {
                return -code error "[lindex $args 0]: $text"
            }
        }
        return -code error "the IOC closed the connection"
    }

    proc ask {args} {
        if {[interrupting]} give_up
        tailcall exchange $::arrayioc::channel {*}$args
    }

    # Stands in for `after`, so that Ctrl-C ends a sleep.
    proc sleep {args} {
        if {![string is wideinteger -strict $args]} {tailcall wait {*}$args}
        set end [expr {[clock milliseconds] + $args}]
        while {[set left [expr {$end - [clock milliseconds]}]] > 0} {
            wait [expr {min($left, 100)}]
            if {[interrupting]} give_up
        }
    }

    # The full name of a destination, such as QUICKLOOK1 for ql.
    proc destination {name number} {
        variable destinations
        regexp {^([A-Z]*)([0-9]*)} [string toupper $name] -> name own
        if {$own ne ""} {set number $own}
        if {[dict exists $destinations $name]} {set name [dict get $destinations $name]}
        return $name[expr {$number eq "" ? 1 : $number}]
    }

    proc begin_raw {number} {
        variable raw
        if {[dict exists $raw $number]} return
        if {[set dropped [ask SM$number EMPTY]] ne ""} {
            puts stderr "warning: array $number's pipeline was not empty: dropped $dropped"
        }
        dict set raw $number 1
    }

    # Raw commands are only queued, so their errors may still be to come.
    proc finish {} {
        foreach number [dict keys $::arrayioc::raw] {
            ask Acquire$number wait
            if {[set left [ask SM$number UNFINISHED]] ne ""} {
                error "the macro left work unfinished on array $number: $left"
            }
        }
    }

    # NICI's example procedures send images to a destination without scripting it. One that the
    # macro has not spoken to is given the commands that those examples leave out.
    proc call {object args} {
        variable addressed
        regexp {^([A-Z]*)([0-9]*)} [string toupper $object] -> name number
        # A macro that catches the interruption may clean up, but may not expose again.
        set exposes [regexp -nocase {^(ACQUIRE -?go|CLOCK -?scan)$} "$name [lindex $args 0]"]
        if {$exposes && $::arrayioc::interrupted} give_up
        if {$exposes && $name eq "ACQUIRE"} {
            if {[interrupting]} give_up
            dict set ::arrayioc::started $object 1
            try {return [ask $object {*}$args]} trap NONE {message} {
                dict unset ::arrayioc::started $object
                return -code error $message
            }
        }
        set queued [expr {$name ni {ACQUIRE IDAC SM CLOCK}}]
        if {$queued || [regexp -nocase {^CLOCK -?(reset|i?scan)$} "$name [lindex $args 0]"]} {
            begin_raw [expr {$number eq "" ? 1 : $number}]
        }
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

    proc main {host port path source flag args} {
        lassign [list [list $host $port] $flag] ::arrayioc::address ::arrayioc::flag
        rename ::after ::arrayioc::wait
        interp alias {} ::after {} ::arrayioc::sleep
        variable channel
        variable objects
        fconfigure stdout -buffering line
        if {[catch connect channel]} {
            puts stderr "error: no command socket at $host:$port: $channel"
            return 1
        }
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
            try {
                uplevel #0 [list source -encoding utf-8 $source]
            } trap EXIT {message options} {
                if {[set status [lindex [dict get $options -errorcode] 1]]} {return $status}
            }
            if {$::arrayioc::interrupted} give_up
            finish
        } trap INTERRUPTED {} {
            puts stderr "$path: interrupted"
            return 130
        } on error {message options} {
            set line {}
            regexp {.*\(file ".*" line ([0-9]+)\)} [dict get $options -errorinfo] -> line
            puts stderr "[string trimright $path:$line :]: error: $message"
            return 1
        }
        return 0
    }
}
