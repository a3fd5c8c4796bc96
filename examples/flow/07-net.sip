SIP/2.0 180 Ringing
Via: SIP/2.0/UDP 192.0.2.41:5060;branch=z9hG4bK76fb008f86be;rport;comp=sigcomp;sigcomp-id="urn:uuid:a4c123b1-612d-4d27-92d1-371c17149d43"
From: <sip:+15550100@ims.example.net>;tag=f506b409
To: <sip:+15550177@ims.example.net>;tag=28b5b7a767
Call-ID: 26c48bbf33feff9243a8
CSeq: 1 INVITE
Record-Route: <sip:scscf.ims.example.net;lr>, <sip:198.51.100.7:5060;lr;comp=sigcomp>
Contact: <sip:+15550177@203.0.113.18:5060>
Content-Length: 0

