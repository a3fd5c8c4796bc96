SIP/2.0 200 OK
Via: SIP/2.0/UDP 192.0.2.41:5060;branch=z9hG4bK76fb008f86be;rport;comp=sigcomp;sigcomp-id="urn:uuid:a4c123b1-612d-4d27-92d1-371c17149d43"
From: <sip:+15550100@ims.example.net>;tag=f506b409
To: <sip:+15550177@ims.example.net>;tag=28b5b7a767
Call-ID: 26c48bbf33feff9243a8
CSeq: 1 INVITE
Record-Route: <sip:scscf.ims.example.net;lr>, <sip:198.51.100.7:5060;lr;comp=sigcomp>
Contact: <sip:+15550177@203.0.113.18:5060>
Allow: INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, NOTIFY, OPTIONS, MESSAGE
Require: timer
Session-Expires: 1800;refresher=uac
P-Asserted-Identity: <sip:+15550177@ims.example.net>
Content-Type: application/sdp
Content-Length: 402

v=0
o=- 868190855 1 IN IP4 203.0.113.18
s=-
c=IN IP4 203.0.113.18
t=0 0
m=audio 57390 RTP/AVP 96 100
b=AS:41
a=rtpmap:96 AMR-WB/16000/1
a=fmtp:96 mode-change-capability=2;max-red=0
a=rtpmap:100 telephone-event/16000
a=fmtp:100 0-15
a=curr:qos local none
a=curr:qos remote none
a=des:qos mandatory local sendrecv
a=des:qos optional remote sendrecv
a=sendrecv
a=ptime:20
a=maxptime:240
