SIP/2.0 200 OK
Via: SIP/2.0/UDP 198.51.100.7:5060;branch=z9hG4bKfb23c6f5da2cec25;comp=sigcomp
Via: SIP/2.0/UDP 198.51.100.9:6060;branch=z9hG4bK5404e4fb440034d6
From: <sip:+15550177@ims.example.net>;tag=28b5b7a767
To: <sip:+15550100@ims.example.net>;tag=f506b409
Call-ID: 26c48bbf33feff9243a8
CSeq: 1 BYE
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010019b01
Content-Length: 0

