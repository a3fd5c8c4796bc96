; DEFLATE (RFC 1951): one block with the fixed codes, and no length of 258.
;
; The window is a circular buffer after the code, and both are saved as one state item. One byte
; comes before the block: the feedback that acknowledges the state, or 0 to save nothing.

set (end_of_block, 256)

at (32)
:symbol pad (2)
:group pad (2)
:extra pad (2)
:length pad (2)
:copy_start pad (2)

; These are zero unless the message is to be saved.
:state_length pad (2)
:feedback_location pad (2)
:minimum_access_length pad (2)

:feedback_request pad (1)
:ticket pad (2)
pad (1)
:stack pad (4)

at (64)
:byte_copy_left pad (2)
:byte_copy_right pad (2)
:input_bit_order pad (2)
:stack_location pad (2)

at (128)
:start
MULTILOAD (byte_copy_left, 4, history, $history_end, 5, stack)
INPUT-BYTES (1, (ticket + 1), failure)
INPUT-BITS (3, extra, failure)

:read_symbol
INPUT-HUFFMAN (symbol, failure, ,
    7,   0,  23, end_of_block,
    1,  48, 191, 0,
    0, 192, 199, 280,
    1, 400, 511, 144)
COMPARE ($symbol, end_of_block, literal, finish, match)

:literal
OUTPUT ((symbol + 1), 1)
COPY-LITERAL ((symbol + 1), 1, $pointer)
JUMP (read_symbol)

:failure
DECOMPRESSION-FAILURE

align (2)
:pointer word (history)
:history_end word (0)

:match
SUBTRACT ($symbol, (end_of_block + 1))
LOAD (group, 4)
CALL (expand)
LOAD (length, 3)
ADD ($length, $symbol)
INPUT-HUFFMAN (symbol, failure, , 5, 0, 29, 0)
LOAD (group, 2)
CALL (expand)
ADD ($symbol, 1)
LOAD (copy_start, $pointer)
COPY-OFFSET ($symbol, $length, $pointer)
OUTPUT ($copy_start, $length)
JUMP (read_symbol)

; The tables of RFC 1951, 3.2.5, by their rule: each group of codes has one more extra bit.
:expand
COMPARE ($symbol, $group, expanded, widen, widen)
:widen
LOAD (extra, $symbol)
DIVIDE ($extra, $group)
SUBTRACT ($extra, 1)
REMAINDER ($symbol, $group)
ADD ($symbol, $group)
LSHIFT ($symbol, $extra)
INPUT-BITS ($extra, extra, failure)
ADD ($symbol, $extra)
:expanded
RETURN

:finish
COMPARE ($ticket, 0, end, end, save)
:save
MULTILOAD (state_length, 3, $history_end, feedback_request, 6)
SUBTRACT ($state_length, start)
LOAD (feedback_request, 0x0481)
:end
END-MESSAGE ($feedback_location, parameters, $state_length, start, start, $minimum_access_length, 0)

:parameters word (0)
byte (0xff)                             ; ends the parameters

:history
