//! Messages in each minute of the last hour, as the bars of a chart.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bouncer::Bouncer;
use parking_lot::Mutex;

const MINUTES: usize = 60;
/// The height of the drawing, in its own units.
const HEIGHT: u64 = 100;

/// Messages in and out since the start.
type Totals = (u64, u64);

/// The totals at the start of each recent minute, oldest first.
#[derive(Default)]
pub(crate) struct Samples(Mutex<VecDeque<Totals>>);

pub(crate) struct Chart {
    /// The minutes that had messages.
    pub(crate) bars: Vec<Bar>,
    pub(crate) peak: u64,
    pub(crate) received: u64,
    pub(crate) sent: u64,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Bar {
    /// From 0, an hour ago, to 59, the minute that is running.
    pub(crate) slot: usize,
    pub(crate) received: u64,
    pub(crate) sent: u64,
    /// The heights of the whole bar and of its lower part, the received.
    pub(crate) height: u64,
    pub(crate) lower: u64,
}

impl Samples {
    pub(crate) fn start(bouncer: Bouncer) -> Arc<Self> {
        let samples = Arc::<Self>::default();
        let weak = Arc::downgrade(&samples);
        tokio::spawn(async move {
            let mut minutes = tokio::time::interval(Duration::from_secs(60));
            while let (_, Some(samples)) = (minutes.tick().await, weak.upgrade()) {
                samples.add(totals(&bouncer));
            }
        });
        samples
    }

    pub(crate) fn chart(&self, bouncer: &Bouncer) -> Chart {
        self.chart_up_to(|| totals(bouncer))
    }

    fn add(&self, totals: Totals) {
        let mut samples = self.0.lock();
        if samples.len() == MINUTES {
            samples.pop_front();
        }
        samples.push_back(totals);
    }

    fn chart_up_to(&self, now: impl FnOnce() -> Totals) -> Chart {
        let mut marks = Vec::from(self.0.lock().clone());
        marks.push(now());
        let minutes: Vec<_> = marks
            .array_windows()
            .map(|[from, to]| (to.0 - from.0, to.1 - from.1))
            .collect();
        let peak = minutes
            .iter()
            .map(|(received, sent)| received + sent)
            .max()
            .unwrap_or(0);
        let scale = |count: u64| (count * HEIGHT).div_ceil(peak.max(1));
        let bars = (MINUTES - minutes.len()..)
            .zip(&minutes)
            .map(|(slot, &(received, sent))| Bar {
                slot,
                received,
                sent,
                height: scale(received + sent),
                lower: scale(received),
            });
        Chart {
            bars: bars.filter(|bar| bar.height > 0).collect(),
            peak,
            received: minutes.iter().map(|minute| minute.0).sum(),
            sent: minutes.iter().map(|minute| minute.1).sum(),
        }
    }
}

fn totals(bouncer: &Bouncer) -> Totals {
    let traffic = bouncer.traffic();
    (traffic.messages_in, traffic.messages_out)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_hour_is_scaled_to_its_busiest_minute() {
        let samples = Samples::default();
        samples.add((0, 0));
        (0..59).for_each(|_| samples.add((1000, 0)));
        samples.add((1030, 10));
        let chart = samples.chart_up_to(|| (1030, 20));
        assert_eq!((chart.peak, chart.received, chart.sent), (40, 30, 20));
        assert_eq!(
            chart.bars,
            [
                Bar {
                    slot: 58,
                    received: 30,
                    sent: 10,
                    height: 100,
                    lower: 75
                },
                Bar {
                    slot: 59,
                    received: 0,
                    sent: 10,
                    height: 25,
                    lower: 0
                },
            ]
        );
    }
}
