//! Which addresses the bouncer connects to on someone else's word.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

/// Public addresses always, other single hosts only with the operator's leave.
pub(crate) fn permits(ip: IpAddr, allow_private: bool) -> bool {
    let ip = ip.to_canonical();
    let is_host = !ip.is_unspecified() && !ip.is_multicast() && ip != Ipv4Addr::BROADCAST;
    is_host && (allow_private || is_public(ip))
}

/// Where a device listens for DCC. Clients often announce an address that holds only on their own
/// network, so all but a public one is replaced by the one that the device connects from.
pub(super) fn device_address(announced: SocketAddr, device: IpAddr) -> Option<SocketAddr> {
    let ip = Some(announced.ip()).filter(|ip| permits(*ip, false));
    (announced.port() >= 1024).then(|| (ip.unwrap_or(device), announced.port()).into())
}

/// Whether the address is one of the open Internet.
pub(super) fn is_public(ip: IpAddr) -> bool {
    match ip.to_canonical() {
        IpAddr::V4(ip) => is_public_v4(ip),
        IpAddr::V6(ip) => is_public_v6(ip),
    }
}

fn is_public_v4(ip: Ipv4Addr) -> bool {
    // "This network", carrier-grade NAT, protocol assignments, benchmarking, multicast and above.
    let is_special = matches!(
        ip.octets(),
        [0, ..] | [100, 64..=127, ..] | [192, 0, 0, _] | [198, 18 | 19, ..] | [224..=255, ..]
    );
    !(is_special
        || ip.is_loopback()
        || ip.is_private()
        || ip.is_link_local()
        || ip.is_documentation())
}

fn is_public_v6(ip: Ipv6Addr) -> bool {
    match ip.segments() {
        // NAT64 and 6to4 lead to the IPv4 address that they hold.
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            is_public_v4(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)))
        }
        // Protocol assignments, Teredo among them, and documentation.
        [0x2001, 0..0x200 | 0xdb8, ..] | [0x3fff, 0..0x1000, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_policy(addresses: &str, by_default: bool, with_leave: bool) {
        for address in addresses.split_whitespace() {
            let ip = address.parse().unwrap();
            assert_eq!(
                (permits(ip, false), permits(ip, true)),
                (by_default, with_leave),
                "{ip}"
            );
        }
    }

    #[test]
    fn public_addresses_are_permitted() {
        let public = "1.2.3.4 172.32.0.1 100.128.0.1 2a00::1 ::ffff:1.2.3.4 64:ff9b::102:304";
        assert_policy(public, true, true);
    }

    #[test]
    fn inner_addresses_need_the_operators_leave_in_every_spelling() {
        let inner = "127.0.0.1 127.9.9.9 10.0.0.1 172.16.0.1 192.168.1.1 169.254.0.1 100.64.0.1
            0.0.0.1 198.18.0.1 240.0.0.1 ::1 fe80::1 fd00::1 fec0::1 ::ffff:127.0.0.1 ::10.0.0.1
            64:ff9b::a00:1 64:ff9b:1::1 2002:7f00:1:: 2001::1";
        assert_policy(inner, false, true);
    }

    #[test]
    fn a_device_cannot_name_an_inner_host_or_a_system_port() {
        let device = "192.168.0.7".parse().unwrap();
        for (announced, dialled) in [
            ("1.2.3.4:5000", Some("1.2.3.4:5000")),
            ("127.0.0.1:5000", Some("192.168.0.7:5000")),
            ("10.0.0.1:5000", Some("192.168.0.7:5000")),
            ("1.2.3.4:25", None),
        ] {
            let dialled = dialled.map(|it| it.parse().unwrap());
            assert_eq!(device_address(announced.parse().unwrap(), device), dialled);
        }
    }

    #[test]
    fn what_is_no_single_host_is_never_permitted() {
        assert_policy(
            "0.0.0.0 :: ::ffff:0.0.0.0 224.0.0.1 ff02::1 255.255.255.255",
            false,
            false,
        );
    }
}
