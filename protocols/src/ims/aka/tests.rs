//! AKA against the test sets of TS 35.208 and against `osmo-auc-gen`.

use std::process::Command;

use super::*;

/// K, RAND, SQN, AMF, OP, OPc, then f1, f1*, f2, f3, f4, f5 and f5*.
const TEST_SETS: [&str; 6] = [
    "465b5ce8b199b49faa5f0a2ee238a6bc 23553cbe9637a89d218ae64dae47bf35 ff9bb4d0b607 b9b9 \
     cdc202d5123e20f62b6d676ac72cb318 cd63cb71954a9f4e48a5994e37a02baf 4a9ffac354dfafb3 01cfaf9ec4e871e9 \
     a54211d5e3ba50bf b40ba9a3c58b2a05bbf0d987b21bf8cb f769bcd751044604127672711c6d3441 aa689c648370 451e8beca43b",
    "0396eb317b6d1c36f19c1c84cd6ffd16 c00d603103dcee52c4478119494202e8 fd8eef40df7d af17 \
     ff53bade17df5d4e793073ce9d7579fa 53c15671c60a4b731c55b4a441c0bde2 5df5b31807e258b0 a8c016e51ef4a343 \
     d3a628ed988620f0 58c433ff7a7082acd424220f2b67c556 21a8c1f929702adb3e738488b9f5c5da c47783995f72 30f1197061c1",
    "fec86ba6eb707ed08905757b1bb44b8f 9f7c8d021accf4db213ccff0c7f71a6a 9d0277595ffc 725c \
     dbc59adcb6f9a0ef735477b7fadf8374 1006020f0a478bf6b699f15c062e42b3 9cabc3e99baf7281 95814ba2b3044324 \
     8011c48c0c214ed2 5dbdbb2954e8f3cde665b046179a5098 59a92d3b476a0443487055cf88b2307b 33484dc2136b deacdd848cc6",
    "9e5944aea94b81165c82fbf9f32db751 ce83dbc54ac0274a157c17f80d017bd6 0b604a81eca8 9e09 \
     223014c5806694c007ca1eeef57f004f a64a507ae1a2a98bb88eb4210135dc87 74a58220cba84c49 ac2cc74a96871837 \
     f365cd683cd92e96 e203edb3971574f5a94b0d61b816345d 0c4524adeac041c4dd830d20854fc46b f0b9c08ad02e 6085a86c6f63",
    "4ab1deb05ca6ceb051fc98e77d026a84 74b0cd6031a1c8339b2b6ce2b8c4a186 e880a1b580b6 9f07 \
     2d16c5cd1fdf6b22383584e3bef2a8d8 dcf07cbd51855290b92a07a9891e523e 49e785dd12626ef2 9e85790336bb3fa2 \
     5860fc1bce351e7e 7657766b373d1c2138f307e3de9242f9 1c42e960d89b8fa99f2744e0708ccb53 31e11a609118 fe2555e54aa9",
    "6c38a116ac280c454f59332ee35c8c4f ee6466bc96202c5a557abbeff8babf63 414b98222181 4464 \
     1ba00a1a7c6700ac8c3ff3e96ad08725 3803ef5363b947c6aaa225e58fae3934 078adfb488241a57 80246b8d0186bcf1 \
     16c8233f05a0ac28 3f8c7587fe8e4b233af676aede30ba3b a7466cc1e6b2a1337d49d3b66e95d7b4 45b0f69ab06c 1f53cd2b1113",
];

fn bytes<const N: usize>(text: &str) -> [u8; N] {
    hex::decode(text).unwrap().try_into().unwrap()
}

fn sims() -> [Sim; 2] {
    [Sim::of(&Profile::default()), Sim::of(&Profile::with(&["algorithm=xor"]))]
}

#[test]
fn milenage_gives_the_test_sets_from_op_and_from_opc() {
    for set in TEST_SETS {
        let set: Vec<&str> = set.split(' ').collect();
        for variant in [format!("op={}", set[4]), format!("opc={}", set[5])] {
            let sim = Sim::of(&Profile::with(&[&format!("k={}", set[0]), &variant]));
            let rand = bytes(set[1]);
            let (mac_a, mac_s) = sim.macs(&rand, Sqn::from_bytes(bytes(set[2])), bytes(set[3]));
            let keys = sim.keys(&rand);
            let all = [&mac_a[..], &mac_s, &keys.res, &keys.ck, &keys.ik, &keys.ak, &sim.ak_of_auts(&rand)];
            assert_eq!(all.map(hex::encode), set[6..]);
        }
    }
}

#[test]
fn xor_gives_the_vector_that_osmo_auc_gen_printed() {
    let ([_, sim], rand) = (sims(), bytes("23553cbe9637a89d218ae64dae47bf35"));
    assert_eq!(sim.nonce(rand, Sqn::FIRST, [0xb9; 2]).to_string(), "I1U8vpY3qJ0hiuZNrke/NVYnrhwCq7m5ZQ5gVieOpbs=");
    assert_eq!(hex::encode(sim.keys(&rand).ik), "605627ae1c028bd5ec634c7f1989650e");
}

#[test]
fn a_sim_takes_a_challenge_once_and_refuses_a_bad_mac() {
    for sim in sims() {
        let nonce = sim.challenge(Sqn::FIRST, [0x80, 0], &mut Rng::new(1, 0));
        assert_eq!(Nonce::parse(&nonce.to_string()), Some(nonce));
        let mut highest = Sqn::ZERO;
        assert_eq!(sim.authenticate(&nonce.with_bad_mac(), &mut highest).err(), Some(Refusal::Mac));
        assert!(sim.authenticate(&nonce, &mut highest).is_ok());
        let Err(Refusal::Sqn { auts }) = sim.authenticate(&nonce, &mut highest) else { panic!("it was taken twice") };
        assert_eq!(sim.sqn_in_auts(&nonce.rand, &unbase64(&auts).unwrap(), AMF_OF_AUTS), Some(Sqn::FIRST));
    }
}

#[test]
fn res_never_holds_a_zero() {
    let ([_, sim], mut rng) = (sims(), Rng::new(2, 0));
    assert!((0..500).all(|_| !sim.keys(&sim.challenge(Sqn::FIRST, [0; 2], &mut rng).rand).res.contains(&0)));
}

#[test]
#[ignore = "needs osmo-auc-gen"]
fn osmo_auc_gen_agrees_on_vectors_and_reads_our_auts() {
    let mut rng = Rng::new(3, 0);
    for (algorithm, variant) in [("milenage", "op"), ("milenage", "opc"), ("xor", "op")].repeat(5) {
        let [k, op, rand] = [(); 3].map(|()| rng.token(32));
        let settings = [format!("algorithm={algorithm}"), format!("k={k}"), format!("{variant}={op}")];
        let sim = Sim::of(&Profile::load(&settings, None, &[]).unwrap());
        let osmo = |more: [&str; 2]| {
            let arguments = ["-3", "-a", algorithm, "-k", &k, &format!("--{variant}"), &op, "-f", "8000", "-r", &rand];
            let output = Command::new("osmo-auc-gen").args(arguments).args(more).output().unwrap();
            let text = String::from_utf8(output.stdout).unwrap();
            move |name: &str| {
                let line = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(":\t"));
                line.unwrap_or_else(|| panic!("no {name} in {text}")).to_owned()
            }
        };
        let field = osmo(["-s", &(64 + 32 * rng.below(1 << 20)).to_string()]);
        let sqn = sim.sqn_in(&Nonce::parse(&field("IMS nonce")).unwrap()).unwrap();
        let keys = sim.keys(&bytes(&rand));
        assert_eq!([&keys.res[..], &keys.ck, &keys.ik].map(hex::encode), ["RES", "CK", "IK"].map(&field));
        let auts = hex::encode(unbase64(&sim.auts(&bytes(&rand), sqn)).unwrap());
        let read: u64 = osmo(["-A", &auts])("SQN.MS").parse().unwrap();
        assert_eq!(format!("{read:#x}"), sqn.to_string());
    }
}
