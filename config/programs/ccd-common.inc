# The routines that e2v.seq and itl.seq share. Those files give the sizes and the functions.

[constants]
    clockperiod: 10 ns
    RawCols:    576
    RawRows:   2048

[clocks]
    RU:   0    # video chain: ramp up, ramp down, reset, clamp
    RD:   1
    RST:  2
    CL:   3
    S1:   4    # serial phases
    S2:   5
    S3:   6
    RG:   7    # reset gate
    P1:   8    # parallel phases
    P2:   9
    P3:  10
    TRG: 12
    SOI: 13
    EOI: 14
    SHU: 16    # the shutter

[pointers]
    REP_SUBR  PreRows     0
    REP_SUBR  ReadRows    Rows
    REP_SUBR  PostRows    0
    REP_SUBR  OverRows    RawRows - Rows
    REP_FUNC  UnderCols   Prescan
    REP_FUNC  PreCols     0
    REP_FUNC  ReadCols    Cols
    REP_FUNC  PostCols    0
    REP_FUNC  OverCols    RawCols - Prescan - Cols
    REP_FUNC  RowBin      1
    REP_SUBR  ClearCount  1
    REP_SUBR  PumpNumber  1000
    REP_FUNC  ShiftCount  1

[subroutines]
    Exposure:    # a file with a function that raises SHU defines this again
        CALL Default     repeat(infinity)
        RTS

    DumpRow:
        CALL RowForward
        CALL SkipPixel   repeat(RawCols)
        RTS

    ReadRow:
        CALL RowForward  repeat(@RowBin)
        CALL SkipPixel    # a conversion gives the pixel before, so the row starts one early
        CALL ReadPixel   repeat(@UnderCols)
        CALL SkipPixel   repeat(@PreCols)
        CALL ReadPixel   repeat(@ReadCols)
        CALL SkipPixel   repeat(@PostCols)
        CALL ReadPixel   repeat(@OverCols)
        RTS

    ReadFrame:
        JSR  DumpRow     repeat(@PreRows)
        CALL SkipPixel   repeat(RawCols)
        CALL OpenImage
        JSR  ReadRow     repeat(@ReadRows)
        JSR  DumpRow     repeat(@PostRows)
        JSR  ReadRow     repeat(@OverRows)
        CALL CloseImage
        RTS

    Sweep:
        CALL RowForward  repeat(RawRows)
        CALL SkipPixel   repeat(RawCols)
        RTS

    Pump:
        CALL RowForward
        CALL RowBack
        RTS

[mains]
    Read:
        JSR  ReadFrame
        END

    Clear:
        JSR  Sweep       repeat(@ClearCount)
        END

    Integrate:
        JSR  Exposure
        END

    IntegrateRead:
        JSR  Exposure
        JSR  ReadFrame
        END

    PocketPump:
        JSR  Pump        repeat(@PumpNumber)
        END

    RowShiftF:
        CALL RowForward  repeat(@ShiftCount)
        END

    RowShiftR:
        CALL RowBack     repeat(@ShiftCount)
        END

    # Acquire runs these for a dark or a bias.
    IntegrateDark:
        CALL Default     repeat(infinity)
        END

    IntegrateReadDark:
        CALL Default     repeat(infinity)
        JSR  ReadFrame
        END

[triggers]
    0: Read
    1: Clear
    2: IntegrateRead
