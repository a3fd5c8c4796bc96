SIP/2.0 200 OK
Via: SIP/2.0/UDP 192.0.2.41:5060;branch=z9hG4bKcccc3fc1626e;rport;comp=sigcomp;sigcomp-id="urn:uuid:a4c123b1-612d-4d27-92d1-371c17149d43"
From: <sip:+15550100@ims.example.net>;tag=9fae923d
To: <sip:+15550100@ims.example.net>;tag=53a13043b0
Call-ID: 9536b3216fdaeeb97572
CSeq: 2 REGISTER
Contact: <sip:+15550100@192.0.2.41:5060;comp=sigcomp>;+sip.instance="<urn:uuid:a4c123b1-612d-4d27-92d1-371c17149d43>";expires=3600
Path: <sip:term@198.51.100.7;lr>
Service-Route: <sip:orig@scscf.ims.example.net;lr>
P-Associated-URI: <sip:+15550100@ims.example.net>, <tel:+15550100>
Content-Length: 0

