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
        if {[regexp {^[A-Za-z0-9_.:+/-]+$} $word]} {return $word}
        return "\"[string map [list \\ \\\\ \" \\\" \n \\n \r \\r] $word]\""
    }

    # NICI's document ends commands with comments, which Tcl takes for more words. A # begins one
    # only if it is bare in the command's `source`, and is not a name such as #5.fits after OPEN.
    proc without_comment {words source} {
        # Quoted words become _, or _# if they start with a #.
        regsub -all {"(#?)(?:[^"\\]|\\.)*"|\{(#?)[^{}]*\}} $source {_\1\2} source
        if {![regexp -indices {\s(#[^\s$\[\\_]*)} $source -> place]} {return $words}
        set bare [string range $source {*}$place]
        set quoted [regexp -all {\s_#} [string range $source 0 [lindex $place 0]]]
        foreach at [lrange [lsearch -all $words #*] $quoted end] {
            if {[string first $bare [lindex $words $at]] != 0} continue
            if {[regexp -nocase {^OPEN #\S*[0-9.]\S*$} [join [lrange $words $at-1 end]]]} break
            return [lrange $words 0 $at-1]
        }
        return $words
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

    # Stands in for `after`, so that Ctrl-C ends a sleep. Tcl's own timers follow the system
    # clock, which may be stepped. So sleep(1) does the waiting, and the clock is believed only
    # about the little that starting it adds.
    proc sleep {args} {
        if {![string is wideinteger -strict $args]} {tailcall wait {*}$args}
        set left_us [expr {$args * 1000}]
        while {$left_us > 0} {
            set nap_us [expr {min($left_us, 100000)}]
            set began_us [clock microseconds]
            if {[catch {exec sleep [format %.6f [expr {$nap_us / 1e6}]]}]} {
                wait [expr {($nap_us + 999) / 1000}]
            }
            set over_us [expr {[clock microseconds] - $began_us - $nap_us}]
            incr left_us [expr {-$nap_us - (0 < $over_us && $over_us < 100000 ? $over_us : 0)}]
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

    proc object {name args} {tailcall call $name [dict get [info frame -1] cmd] {*}$args}

    # NICI's example procedures send images to a destination without scripting it. One that the
    # macro has not spoken to is given the commands that those examples leave out.
    proc call {object source args} {
        variable addressed
        set args [without_comment $args $source]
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
            tailcall call $name [dict get [info frame -1] cmd] {*}$args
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
                interp alias {} ::$object$number {} ::arrayioc::object $object$number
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
