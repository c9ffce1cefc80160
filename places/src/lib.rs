//! A bounded number of places for connections, shared fairly among the addresses that they come
//! from.
//!
//! A plain count lets whoever comes first keep everyone else out. Here a newcomer who finds no
//! room displaces a connection of the address that holds the most, or else one of its own address
//! that has long been idle.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

/// For this long an idle connection is safe from newer ones of its own address, or a burst of
/// honest clients would push each other out.
pub const GRACE: Duration = Duration::from_secs(2);

/// Clones share one state.
#[derive(Clone)]
pub struct Places(Arc<Mutex<Ledger>>);

/// One connection's place. Dropping it gives it back.
pub struct Place {
    places: Places,
    origin: IpAddr,
    serial: u64,
    holder: Arc<Holder>,
}

/// While this lives, its connection is waiting for us, and so is not idle.
pub struct Busy(Arc<Holder>);

/// Why there is no place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Full {
    /// Every place is taken.
    All,
    /// The address has its share.
    Share,
}

struct Ledger {
    free: usize,
    serial: u64,
    /// Oldest first.
    held: HashMap<IpAddr, BTreeMap<u64, Arc<Holder>>>,
    /// Last comes the origin that holds the most and, among equals, the oldest place.
    by_count: BTreeSet<(usize, Reverse<Option<u64>>, IpAddr)>,
}

struct Holder {
    since: Instant,
    busy: AtomicBool,
    displaced: Notify,
}

impl Places {
    /// `total` places, all free.
    pub fn new(total: usize) -> Self {
        Self(Arc::new(Mutex::new(Ledger {
            free: total,
            serial: 0,
            held: HashMap::new(),
            by_count: BTreeSet::new(),
        })))
    }

    /// A place for an address whose [`origin`] may hold `share` of them.
    pub fn take(&self, address: IpAddr, share: usize) -> Result<Place, Full> {
        let (origin, mut ledger) = (origin(address), self.0.lock());
        let own = ledger.held.get(&origin).map_or(0, BTreeMap::len);
        if own >= share {
            ledger.displace(origin, true).ok_or(Full::Share)?;
        } else if ledger.free == 0 {
            let &(most, _, greediest) = ledger.by_count.last().ok_or(Full::All)?;
            match most > own + 1 {
                true => ledger.displace(greediest, false),
                false => ledger.displace(if own < most { greediest } else { origin }, true),
            }
            .ok_or(Full::All)?;
        }
        Ok(self.grant(&mut ledger, origin))
    }

    /// The same, but it displaces nobody.
    pub fn take_free(&self, address: IpAddr, share: usize) -> Result<Place, Full> {
        let (origin, mut ledger) = (origin(address), self.0.lock());
        match ledger.held.get(&origin).map_or(0, BTreeMap::len) {
            _ if ledger.free == 0 => Err(Full::All),
            own if own >= share => Err(Full::Share),
            _ => Ok(self.grant(&mut ledger, origin)),
        }
    }

    fn grant(&self, ledger: &mut Ledger, origin: IpAddr) -> Place {
        let holder = Arc::new(Holder {
            since: Instant::now(),
            busy: AtomicBool::new(false),
            displaced: Notify::new(),
        });
        ledger.serial += 1;
        let serial = ledger.serial;
        ledger.change(origin, |held| held.insert(serial, holder.clone()));
        Place {
            places: self.clone(),
            origin,
            serial,
            holder,
        }
    }
}

impl Place {
    /// Runs `work`, unless the place goes to another first. The connection must then be closed.
    pub async fn hold<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.displaced() => None,
            result = work => Some(result),
        }
    }

    /// Completes when the place goes to another. Only one of these may wait at a time.
    pub fn displaced(&self) -> impl Future<Output = ()> + use<> {
        let holder = self.holder.clone();
        async move { holder.displaced.notified().await }
    }

    /// Keeps the place from newer connections of the same address.
    pub fn busy(&self) -> Busy {
        self.holder.busy.store(true, Relaxed);
        Busy(self.holder.clone())
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut ledger = self.places.0.lock();
        ledger.change(self.origin, |held| held.remove(&self.serial));
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.busy.store(false, Relaxed);
    }
}

impl Ledger {
    /// Frees the origin's oldest idle place. Unless `only_idle`, any of its places will do.
    fn displace(&mut self, origin: IpAddr, only_idle: bool) -> Option<()> {
        let held = self.held.get(&origin)?;
        let mut old = held
            .iter()
            .take_while(|(_, it)| it.since.elapsed() >= GRACE);
        let idle = old.find(|(_, it)| !it.busy.load(Relaxed));
        let (&serial, _) = idle.or(held.last_key_value().filter(|_| !only_idle))?;
        let holder = self.change(origin, |held| held.remove(&serial))?;
        holder.displaced.notify_one();
        Some(())
    }

    fn change<T>(
        &mut self,
        origin: IpAddr,
        edit: impl FnOnce(&mut BTreeMap<u64, Arc<Holder>>) -> T,
    ) -> T {
        let rank =
            |held: &BTreeMap<u64, _>| (held.len(), Reverse(held.keys().next().copied()), origin);
        let mut held = self.held.remove(&origin).unwrap_or_default();
        self.by_count.remove(&rank(&held));
        self.free += held.len();
        let result = edit(&mut held);
        self.free -= held.len();
        if !held.is_empty() {
            self.by_count.insert(rank(&held));
            self.held.insert(origin, held);
        }
        result
    }
}

/// What counts as one address. One IPv6 customer holds a whole /64.
pub fn origin(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn host(n: u8) -> IpAddr {
        [192, 0, 2, n].into()
    }

    async fn kept<const N: usize>(places: &[Place; N]) -> [bool; N] {
        let mut kept = [false; N];
        for (place, kept) in places.iter().zip(&mut kept) {
            *kept = place.hold(async {}).await.is_some();
        }
        kept
    }

    #[tokio::test(start_paused = true)]
    async fn a_newcomer_displaces_the_address_that_holds_the_most() {
        let places = Places::new(4);
        let held = [2, 1, 1, 1].map(|n| places.take(host(n), 4).unwrap());
        let _busy = held.each_ref().map(Place::busy);
        let _newcomer = places.take(host(3), 4).unwrap();
        assert_eq!(kept(&held).await, [true, true, true, false]);
        for n in [1, 2, 3] {
            assert_eq!(places.take(host(n), 4).err(), Some(Full::All));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn an_address_past_its_share_loses_only_its_own_idle_places() {
        let places = Places::new(9);
        let held = [2, 1, 1].map(|n| places.take(host(n), 2).unwrap());
        assert_eq!(places.take(host(1), 2).err(), Some(Full::Share));
        tokio::time::advance(GRACE).await;
        let _busy = held[1].busy();
        let _newcomer = places.take(host(1), 2).unwrap();
        assert_eq!(kept(&held).await, [true, true, false]);
        assert_eq!(places.take(host(1), 2).err(), Some(Full::Share));
    }

    #[tokio::test(start_paused = true)]
    async fn one_idle_connection_from_each_of_many_addresses_keeps_nobody_out() {
        let places = Places::new(3);
        let held = [1, 2, 3].map(|n| places.take(host(n), 1).unwrap());
        tokio::time::advance(GRACE).await;
        let newcomer = places.take(host(4), 1).unwrap();
        assert_eq!(kept(&held).await, [false, true, true]);
        drop((held, newcomer));
        let ledger = places.0.lock();
        assert_eq!(ledger.free, 3);
        assert!(ledger.held.is_empty() && ledger.by_count.is_empty());
    }

    #[test]
    fn an_ipv6_prefix_is_one_origin() {
        let of = |text: &str| origin(text.parse().unwrap());
        assert_eq!(of("2001:db8::1"), of("2001:db8::2:3"));
        assert_ne!(of("2001:db8::1"), of("2001:db8:0:1::1"));
        assert_eq!(of("::ffff:192.0.2.1"), host(1));
    }
}
