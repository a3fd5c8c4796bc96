INVITE sip:+15550177@ims.example.net SIP/2.0
Via: SIP/2.0/UDP 192.0.2.41:5060;branch=z9hG4bK76fb008f86be;rport;comp=sigcomp;sigcomp-id="urn:uuid:a4c123b1-612d-4d27-92d1-371c17149d43"
From: <sip:+15550100@ims.example.net>;tag=f506b409
To: <sip:+15550177@ims.example.net>
Call-ID: 26c48bbf33feff9243a8
CSeq: 1 INVITE
Max-Forwards: 70
Route: <sip:198.51.100.7:5060;lr;comp=sigcomp>, <sip:orig@scscf.ims.example.net;lr>
Contact: <sip:+15550100@192.0.2.41:5060;comp=sigcomp>;+sip.instance="<urn:uuid:a4c123b1-612d-4d27-92d1-371c17149d43>";+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel"
P-Preferred-Identity: <sip:+15550100@ims.example.net>
P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mmtel
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010019b01
Allow: INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, NOTIFY, OPTIONS, MESSAGE
Supported: 100rel, precondition, timer
Session-Expires: 1800
Accept: application/sdp, application/3gpp-ims+xml
Content-Type: application/sdp
Content-Length: 471

v=0
o=- 878678309 1 IN IP4 192.0.2.41
s=-
c=IN IP4 192.0.2.41
t=0 0
m=audio 36258 RTP/AVP 96 97 100
b=AS:41
a=rtpmap:96 AMR-WB/16000/1
a=fmtp:96 mode-change-capability=2;max-red=0
a=rtpmap:97 AMR/8000/1
a=fmtp:97 mode-change-capability=2;max-red=0
a=rtpmap:100 telephone-event/16000
a=fmtp:100 0-15
a=curr:qos local none
a=curr:qos remote none
a=des:qos mandatory local sendrecv
a=des:qos optional remote sendrecv
a=sendrecv
a=ptime:20
a=maxptime:240
