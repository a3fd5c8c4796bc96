SIP/2.0 401 Unauthorized
Via: SIP/2.0/UDP 192.0.2.41:5060;branch=z9hG4bK2aabfe228f21;rport;comp=sigcomp;sigcomp-id="urn:uuid:a4c123b1-612d-4d27-92d1-371c17149d43"
From: <sip:+15550100@ims.example.net>;tag=9fae923d
To: <sip:+15550100@ims.example.net>;tag=9e9cb0eb53
Call-ID: 9536b3216fdaeeb97572
CSeq: 1 REGISTER
WWW-Authenticate: Digest realm="ims.example.net", nonce="1PQ6Kv/808Eu+JBXVXXoJuLL6u6Cryx9aWz0a5d8CQo=", algorithm=AKAv1-MD5, qop="auth"
Content-Length: 0

