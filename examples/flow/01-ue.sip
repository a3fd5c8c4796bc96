REGISTER sip:ims.example.net SIP/2.0
Via: SIP/2.0/UDP 192.0.2.41:5060;branch=z9hG4bK2aabfe228f21;rport;comp=sigcomp;sigcomp-id="urn:uuid:a4c123b1-612d-4d27-92d1-371c17149d43"
From: <sip:+15550100@ims.example.net>;tag=9fae923d
To: <sip:+15550100@ims.example.net>
Call-ID: 9536b3216fdaeeb97572
CSeq: 1 REGISTER
Max-Forwards: 70
Contact: <sip:+15550100@192.0.2.41:5060;comp=sigcomp>;+sip.instance="<urn:uuid:a4c123b1-612d-4d27-92d1-371c17149d43>"
Expires: 600000
Supported: path, gruu
Authorization: Digest username="15550100@ims.example.net", realm="ims.example.net", uri="sip:ims.example.net", nonce="", response=""
Content-Length: 0

