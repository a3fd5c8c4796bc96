; The well-known bytecode of RFC 4896, section 11, which outputs its input.

at (64)
:buffer pad (2)

at (128)
:start
INPUT-BYTES (1, buffer, end)
OUTPUT (buffer, 1)
JUMP (start)

:end
END-MESSAGE (0, 0, 0, 0, 0, 0, 0)
