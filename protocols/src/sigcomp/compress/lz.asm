; sigladder's decompressor: LZ77 over earlier messages and the SIP dictionary (RFC 3485).
;
; The text is built up after the code, and code and text are saved as one state item. The
; dictionary is never loaded: each piece is read from it when it is needed, so 2 kB of memory will do.
; Every byte here crosses the air once, and the layout is chosen for short operands.
;
; For shared compression (RFC 3321, 5.2) the lines that start with ";+" are added, and the line that
; ends with ";-" is left out.

set (any, 65535)
set (first_phrase, (0x0d8c / 3))        ; the dictionary's table has three bytes for each phrase
set (cut_symbol, (first_phrase - 1))    ; below it, a symbol is a length
set (first_literal, 4096)
set (table_bias, 1024)                  ; what that table adds to an offset

set (excerpt_id, dictionary_id)         ;-
;+ :excerpt_id pad (6)

at (10)
:symbol pad (1)
:piece pad (37)                         ; a literal, or a phrase

; These are zero unless the message is to be saved.
:feedback_request pad (2)
:ticket pad (2)
:state_length pad (2)
:feedback_location pad (2)
:minimum_access_length pad (2)

:source pad (2)
:length pad (2)
:position pad (2)

at (128)
:start
;+ ; The sender names its own copy of this message, and may name ours of an earlier one. Each is 6 bytes or none.
;+ INPUT-BITS (4, symbol, end)
;+ INPUT-BITS (4, position, end)
;+ COPY (piece, 1, offered_length)
;+ INPUT-BYTES ($symbol, offered_id, end)
;+ COPY (dictionary_id, 6, excerpt_id)
;+ INPUT-BYTES ($position, excerpt_id, end)

; The first time through, the length is zero.
:output
OUTPUT ($source, $length)
:append
COPY-LITERAL ($source, $length, $pointer)

; In both codes the longer words have the lower values, so no set needs an upper bound.
:next_token
MULTILOAD (source, 2, piece, 1)
:read_symbol
INPUT-HUFFMAN (symbol, save, ,
    5,  19, any, (first_literal + 0x2d),    ; - . / 0 to 9
    0,  15, any, 2,                         ; lengths 2 to 5
    2,  37, any, (first_literal + 0x61),    ; a to w
    1,  63, any, 6,                         ; lengths 6 to 16
    1,  62, any, (first_literal + 0x20),    ; space to _
    2, 128, any, cut_symbol,                ; the cut, and the 119 commonest phrases
    0,  58, any, 17,                        ; lengths 17 to 86
    3, 177, any, (first_phrase + 119),      ; the next 287 phrases
    2, 256, any, 61,                        ; lengths up to 512
    0,   0, any, first_literal)             ; every byte
COMPARE ($symbol, cut_symbol, match, cut, literal_or_phrase)

align (2)
:pointer word (history)

:match
MULTILOAD (source, 2, $pointer, $symbol)
:read_position
INPUT-HUFFMAN (position, end, ,
    3,    7, any, $position,                ; as far back as the last copy
    5,  160, any, (65536 - 65),             ; 65 to 2 bytes back
    4, 1304, any, (65536 - 1321),           ; 1321 to 66 bytes back
    2, 1748, any, table_bias,               ; in the dictionary
    1,    0, any, (65536 - 4096))           ; up to 4096 bytes back
COMPARE ($position, 8192, excerpt, copy, copy)

:copy
ADD ($source, $position)
JUMP (output)

:literal_or_phrase
COMPARE ($symbol, 2048, phrase, phrase, output)

:phrase
MULTIPLY ($symbol, 3)
STATE-ACCESS (dictionary_id, 6, $symbol, 3, (length + 1), 0)
;+ SUBTRACT ($position, table_bias)
;+ STATE-ACCESS (dictionary_id, 6, $position, $length, $source, output)
:excerpt
SUBTRACT ($position, table_bias)
STATE-ACCESS (excerpt_id, 6, $position, $length, $source, 0)
JUMP (output)                           ; Wireshark ignores state_instruction

; Keeps only a part of the text, so that it fits state memory, or UDVM memory.
:cut
INPUT-BITS (12, length, end)
INPUT-BITS (14, source, end)
LOAD (pointer, history)
JUMP (append)

; Input that runs out in a symbol saves the state, and input that runs out in a position does not.
; The peer acknowledges the state by returning the low byte of the pointer.
:save
MULTILOAD (feedback_request, 5, 0x0481, $(pointer + 1), $pointer, feedback_request, 6)
SUBTRACT ($state_length, start)
:end
END-MESSAGE ($feedback_location, parameters, $state_length, start, start, $minimum_access_length, 0)

:parameters word (0)
;+ :offered_length byte (0)
;+ :offered_id byte (0, 0, 0, 0, 0, 0)
:dictionary_id byte (0xfb, 0xe5, 0x07, 0xdf, 0xe5, 0xe6)    ; its first byte ends the parameters

:history
