"""The stage that opens a recording and checks what can be checked without cleaning it."""
