//! The status codes of command replies, error notifies and disconnections.

macro_rules! statuses {
    ($($code:literal $name:ident $text:literal,)*) => {
        /// What a server says about a request. `Display` gives a sentence for users.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, thiserror::Error)]
        #[non_exhaustive]
        pub enum Status {
            $(#[doc = concat!("Code ", $code, ": ", $text, ".")] #[error($text)] $name,)*
            /// A code that SILC 1.2 does not define as an outcome.
            #[error("the server reported status {0}")]
            Other(u8),
        }

        impl Status {
            /// The status with this number on the wire.
            pub fn from_code(code: u8) -> Self {
                match code {
                    $($code => Self::$name,)*
                    other => Self::Other(other),
                }
            }

            /// The number on the wire.
            pub fn code(self) -> u8 {
                match self {
                    $(Self::$name => $code,)*
                    Self::Other(code) => code,
                }
            }
        }

    };
}

statuses! {
    0 Ok "success",
    10 NoSuchNick "no such nickname",
    11 NoSuchChannel "no such channel",
    12 NoSuchServer "no such server",
    13 IncompleteInformation "the registration information is incomplete",
    14 NoRecipient "no recipient was given",
    15 UnknownCommand "the server does not know that command",
    16 Wildcards "wildcards are not allowed",
    17 NoClientId "no client ID was given",
    18 NoChannelId "no channel ID was given",
    19 NoServerId "no server ID was given",
    20 BadClientId "the client ID is not valid",
    21 BadChannelId "the channel ID is not valid",
    22 NoSuchClientId "that user is no longer on the network",
    23 NoSuchChannelId "that channel does not exist",
    24 NicknameInUse "too many users have that nickname",
    25 NotOnChannel "you are not on that channel",
    26 UserNotOnChannel "that user is not on the channel",
    27 UserOnChannel "that user is already on the channel",
    28 NotRegistered "you have not registered",
    29 NotEnoughParams "an argument is missing or not valid",
    30 TooManyParams "there are too many arguments",
    31 PermissionDenied "permission is denied",
    32 BannedFromServer "you are banned from this server",
    33 BadPassword "the channel passphrase is wrong",
    34 ChannelIsFull "the channel is full",
    35 NotInvited "you have not been invited to the channel",
    36 BannedFromChannel "you are banned from the channel",
    37 UnknownMode "that mode is not known",
    38 NotYou "you cannot change that mode for another user",
    39 NoChannelPrivilege "you are not a channel operator",
    40 NoFounderPrivilege "you are not the channel's founder",
    41 NoServerPrivilege "you are not a server operator",
    42 NoRouterPrivilege "you are not a router operator",
    43 BadNickname "the nickname is not valid",
    44 BadChannel "the channel name is not valid",
    45 AuthFailed "authentication failed",
    46 UnknownAlgorithm "that algorithm is not supported",
    47 NoSuchServerId "no server has that ID",
    48 ResourceLimit "a limit of the server has been reached",
    49 NoSuchService "no such service",
    50 NotAuthenticated "you have not been authenticated",
    51 BadServerId "the server ID is not valid",
    52 KeyExchangeFailed "the key exchange failed",
    53 BadVersion "that protocol version is not supported",
    54 TimedOut "the operation timed out",
    55 UnsupportedPublicKey "that kind of public key is not supported",
    56 OperationNotAllowed "the server does not allow that",
    57 BadServer "the server name is not valid",
    58 BadUsername "the user name is not valid",
    59 NoSuchPublicKey "no such public key",
}
