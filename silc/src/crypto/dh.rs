//! Diffie-Hellman in the MODP groups of RFC 2409 and RFC 3526, with generator 2.
//!
//! Values are minimal-length, as SILC sends and hashes them: no leading zero bytes.

use std::sync::OnceLock;

use crypto_bigint::modular::{BoxedMontyForm, BoxedMontyParams};
use crypto_bigint::{BoxedUint, Odd};
use rand::CryptoRng;
use zeroize::Zeroizing;

use super::{Group, Secret};

/// The primes are safe, so an exponent needs only twice the group's strength (RFC 7919, section
/// 5.2), and the strongest here has 112 bits. Each exponent is used for one exchange.
const EXPONENT_BITS: u32 = 256;

const MODP_1024: &str = "\
    FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22\
    514A08798E3404DDEF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6\
    F44C42E9A637ED6B0BFF5CB6F406B7EDEE386BFB5A899FA5AE9F24117C4B1FE649286651ECE65381\
    FFFFFFFFFFFFFFFF";
const MODP_1536: &str = "\
    FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22\
    514A08798E3404DDEF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6\
    F44C42E9A637ED6B0BFF5CB6F406B7EDEE386BFB5A899FA5AE9F24117C4B1FE649286651ECE45B3D\
    C2007CB8A163BF0598DA48361C55D39A69163FA8FD24CF5F83655D23DCA3AD961C62F356208552BB\
    9ED529077096966D670C354E4ABC9804F1746C08CA237327FFFFFFFFFFFFFFFF";
const MODP_2048: &str = "\
    FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22\
    514A08798E3404DDEF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6\
    F44C42E9A637ED6B0BFF5CB6F406B7EDEE386BFB5A899FA5AE9F24117C4B1FE649286651ECE45B3D\
    C2007CB8A163BF0598DA48361C55D39A69163FA8FD24CF5F83655D23DCA3AD961C62F356208552BB\
    9ED529077096966D670C354E4ABC9804F1746C08CA18217C32905E462E36CE3BE39E772C180E8603\
    9B2783A2EC07A28FB5C55DF06F4C52C9DE2BCBF6955817183995497CEA956AE515D2261898FA0510\
    15728E5A8AACAA68FFFFFFFFFFFFFFFF";

/// Our half of one exchange.
pub(crate) struct DhSecret {
    group: Group,
    exponent: Zeroizing<BoxedUint>,
    public: Vec<u8>,
}

/// The random part of a [`DhSecret`], which costs nothing to make.
pub(crate) struct DhExponent(Zeroizing<BoxedUint>);

impl DhExponent {
    pub(crate) fn random(rng: &mut impl CryptoRng) -> Self {
        let mut bytes = Zeroizing::new([0; EXPONENT_BITS as usize / 8]);
        rng.fill_bytes(&mut *bytes);
        bytes[0] |= 0x80;
        Self(BoxedUint::from_be_slice_truncated(&*bytes, EXPONENT_BITS).into())
    }
}

impl DhSecret {
    pub(crate) fn generate(group: Group, rng: &mut impl CryptoRng) -> Self {
        Self::new(group, DhExponent::random(rng))
    }

    pub(crate) fn new(group: Group, DhExponent(exponent): DhExponent) -> Self {
        let params = params(group);
        let generator = BoxedUint::from_be_slice_truncated(&[2], params.bits_precision());
        let public = power(generator, &exponent, params).to_vec();
        Self {
            group,
            exponent,
            public,
        }
    }

    pub(crate) fn public(&self) -> &[u8] {
        &self.public
    }

    /// The shared key, or `None` unless 1 < `theirs` < p - 1, which shuts out the only small
    /// subgroup that a safe prime has.
    pub(crate) fn agree(&self, theirs: &[u8]) -> Option<Secret> {
        let params = params(self.group);
        let theirs = BoxedUint::from_be_slice(trim(theirs), params.bits_precision()).ok()?;
        let one = BoxedUint::one_with_precision(params.bits_precision());
        let last = params.modulus().as_ref().wrapping_sub(&one);
        (theirs > one && theirs < last).then(|| power(theirs, &self.exponent, params))
    }
}

impl serde::Serialize for DhSecret {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let exponent = Secret::from(self.exponent.to_be_bytes().into_vec());
        (self.group, exponent, Secret::from(self.public())).serialize(out)
    }
}

impl<'de> serde::Deserialize<'de> for DhSecret {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let (group, exponent, public) = <(Group, Secret, Secret)>::deserialize(input)?;
        let exponent = BoxedUint::from_be_slice(&exponent, EXPONENT_BITS);
        Ok(Self {
            group,
            exponent: exponent.map_err(serde::de::Error::custom)?.into(),
            public: public.to_vec(),
        })
    }
}

fn power(base: BoxedUint, exponent: &BoxedUint, params: &BoxedMontyParams) -> Secret {
    let result = Zeroizing::new(BoxedMontyForm::new(base, params).pow(exponent));
    let bytes = Zeroizing::new(Zeroizing::new(result.retrieve()).to_be_bytes());
    trim(&bytes).into()
}

/// `number` without its leading zero bytes.
pub(crate) fn trim(number: &[u8]) -> &[u8] {
    &number[number.iter().take_while(|&&byte| byte == 0).count()..]
}

fn params(group: Group) -> &'static BoxedMontyParams {
    static CACHE: [OnceLock<BoxedMontyParams>; 3] = [const { OnceLock::new() }; 3];
    let (slot, hex) = match group {
        Group::Modp1024 => (0, MODP_1024),
        Group::Modp1536 => (1, MODP_1536),
        Group::Modp2048 => (2, MODP_2048),
    };
    CACHE[slot].get_or_init(|| {
        let prime = BoxedUint::from_be_hex(hex, hex.len() as u32 * 4).expect("constant is hex");
        BoxedMontyParams::new(Odd::new(prime).expect("constant is odd"))
    })
}

#[cfg(test)]
mod tests {
    use rand::{SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn generator_has_the_order_that_a_safe_prime_gives_it() {
        for &group in Group::ALL {
            let params = params(group);
            let order = params.modulus().as_ref().shr(1);
            let two = BoxedUint::from_be_slice_truncated(&[2], params.bits_precision());
            assert_eq!(power(two, &order, params).as_bytes(), [1], "{group}");
        }
    }

    #[test]
    fn values_outside_the_group_are_refused() {
        for &group in Group::ALL {
            let ours = DhSecret::generate(group, &mut StdRng::seed_from_u64(1));
            let prime = params(group).modulus().as_ref().to_be_bytes().to_vec();
            let below = |n: u8| [&prime[..prime.len() - 1], &[0xff - n]].concat();
            let too_long = [&[1], &prime[..]].concat();
            for bad in [
                vec![],
                vec![0],
                vec![1],
                vec![0, 1],
                below(1),
                below(0),
                too_long,
            ] {
                assert!(ours.agree(&bad).is_none(), "{group} took {bad:02x?}");
            }
            assert!(ours.agree(&below(2)).is_some());
        }
    }
}
