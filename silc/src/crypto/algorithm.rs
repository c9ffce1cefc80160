//! The algorithms that SILC negotiates, each with its name on the wire.

use sha2::Digest;

use super::Secret;

macro_rules! algorithms {
    ($(#[$doc:meta])* $type:ident { $($variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, derive_more::Display)]
        #[non_exhaustive]
        pub enum $type {
            $(#[doc = concat!("`", $name, "`")] #[display($name)] $variant,)*
        }

        impl $type {
            /// All of them, most preferred first.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The name on the wire.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// Looks a name up, ignoring case.
            pub fn from_name(name: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|known| known.name().eq_ignore_ascii_case(name))
            }
        }

    };
}

algorithms! {
    /// A block cipher with its key length and mode.
    Cipher {
        Aes256Ctr = "aes-256-ctr",
        Aes256Cbc = "aes-256-cbc",
        Twofish256Cbc = "twofish-256-cbc",
        Aes192Ctr = "aes-192-ctr",
        Aes192Cbc = "aes-192-cbc",
        Twofish192Cbc = "twofish-192-cbc",
        Aes128Ctr = "aes-128-ctr",
        Aes128Cbc = "aes-128-cbc",
        Twofish128Cbc = "twofish-128-cbc",
    }
}

algorithms! {
    /// A hash function.
    Hash {
        Sha256 = "sha256",
        Sha1 = "sha1",
        Md5 = "md5",
    }
}

algorithms! {
    /// A message authentication code, whole or cut to 96 bits.
    Hmac {
        Sha256_96 = "hmac-sha256-96",
        Sha256 = "hmac-sha256",
        Sha1_96 = "hmac-sha1-96",
        Sha1 = "hmac-sha1",
        Md5_96 = "hmac-md5-96",
        Md5 = "hmac-md5",
    }
}

algorithms! {
    /// A Diffie-Hellman group. silcd lacks the largest.
    Group {
        Modp2048 = "diffie-hellman-group3",
        Modp1536 = "diffie-hellman-group2",
        Modp1024 = "diffie-hellman-group1",
    }
}

impl Cipher {
    /// The length of its key in bytes.
    pub fn key_len(self) -> usize {
        match self {
            Self::Aes256Ctr | Self::Aes256Cbc | Self::Twofish256Cbc => 32,
            Self::Aes192Ctr | Self::Aes192Cbc | Self::Twofish192Cbc => 24,
            Self::Aes128Ctr | Self::Aes128Cbc | Self::Twofish128Cbc => 16,
        }
    }

    pub(crate) fn is_ctr(self) -> bool {
        matches!(self, Self::Aes256Ctr | Self::Aes192Ctr | Self::Aes128Ctr)
    }

    pub(super) fn is_twofish(self) -> bool {
        matches!(
            self,
            Self::Twofish256Cbc | Self::Twofish192Cbc | Self::Twofish128Cbc
        )
    }
}

impl Hash {
    /// Hashes `parts`, joined.
    pub fn digest(self, parts: &[&[u8]]) -> Secret {
        fn run<D: Digest>(parts: &[&[u8]]) -> Secret {
            let mut state = D::new();
            parts.iter().for_each(|part| state.update(part));
            state.finalize().as_slice().into()
        }
        match self {
            Self::Sha256 => run::<sha2::Sha256>(parts),
            Self::Sha1 => run::<sha1::Sha1>(parts),
            Self::Md5 => run::<md5::Md5>(parts),
        }
    }

    /// Whether it is negotiated only on request.
    pub fn is_weak(self) -> bool {
        self == Self::Md5
    }

    pub(crate) fn output_len(self) -> usize {
        match self {
            Self::Sha256 => 32,
            Self::Sha1 => 20,
            Self::Md5 => 16,
        }
    }
}

impl Hmac {
    /// The hash that it is built on.
    pub fn hash(self) -> Hash {
        match self {
            Self::Sha256_96 | Self::Sha256 => Hash::Sha256,
            Self::Sha1_96 | Self::Sha1 => Hash::Sha1,
            Self::Md5_96 | Self::Md5 => Hash::Md5,
        }
    }

    /// Whether it is negotiated only on request.
    pub fn is_weak(self) -> bool {
        self.hash().is_weak()
    }

    pub(crate) fn tag_len(self) -> usize {
        match self {
            Self::Sha256_96 | Self::Sha1_96 | Self::Md5_96 => 12,
            Self::Sha256 | Self::Sha1 | Self::Md5 => self.hash().output_len(),
        }
    }
}

impl Group {
    /// Whether it is negotiated only on request.
    pub fn is_weak(self) -> bool {
        self == Self::Modp1024
    }
}
