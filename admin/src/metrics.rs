//! `/metrics`, for Prometheus.

use std::fmt;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use bouncer::SessionState;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use crate::{Failure, Report, Shared};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) async fn serve(State(site): Shared) -> Result<impl IntoResponse, Failure> {
    let mut registry = Registry::with_prefix("silcbnc");
    registry.register_collector(Box::new(Snapshot(site.services.report().await?)));
    let mut body = String::new();
    let encoded = text::encode(&mut body, &registry);
    encoded.map_err(|error| Failure(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(CONTENT_TYPE, OPEN_METRICS)], body))
}

#[derive(Debug)]
struct Snapshot(Report);

impl Collector for Snapshot {
    fn encode(&self, mut out: DescriptorEncoder<'_>) -> fmt::Result {
        self.gauges(&mut out)?;
        self.counters(&mut out)?;
        self.sessions(&mut out)
    }
}

impl Snapshot {
    fn gauges(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let status = &self.0.bouncer;
        let networks = status.users.iter().flat_map(|user| &user.networks);
        let devices: usize = networks.map(|network| network.session.devices.len()).sum();
        let mut gauges = vec![
            (
                "healthy",
                "1 while the store is saving.",
                i64::from(self.0.healthy),
            ),
            (
                "start_time_seconds",
                "When the process started.",
                status.started / 1000,
            ),
            ("users", "Accounts.", status.users.len() as i64),
            ("devices", "Attached IRC clients.", devices as i64),
            (
                "store_bytes",
                "The size of the store on disk.",
                status.store_bytes as i64,
            ),
        ];
        if let Some(server) = &self.0.server {
            gauges.extend([
                (
                    "server_clients",
                    "Clients of the built-in server.",
                    server.clients as i64,
                ),
                (
                    "server_detached_clients",
                    "Those of them that are detached.",
                    server.detached as i64,
                ),
                (
                    "server_channels",
                    "Channels on the built-in server.",
                    server.channels as i64,
                ),
            ]);
        }
        for (name, help, value) in gauges {
            out.encode_descriptor(name, help, None, MetricType::Gauge)?
                .encode_gauge(&value)?;
        }
        // Not of the type "info", which readers of the older text format refuse.
        let mut build =
            out.encode_descriptor("build_info", "The version.", None, MetricType::Gauge)?;
        let version = [("version", self.0.version.as_str())];
        build.encode_family(&version)?.encode_gauge(&1_i64)
    }

    fn counters(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let traffic = &self.0.bouncer.traffic;
        for (name, help, value) in [
            (
                "messages_received",
                "Messages from peers.",
                traffic.messages_in,
            ),
            (
                "messages_sent",
                "Messages from users.",
                traffic.messages_out,
            ),
            (
                "silc_received_bytes",
                "Bytes read from SILC servers.",
                traffic.bytes_in,
            ),
            (
                "silc_sent_bytes",
                "Bytes written to SILC servers.",
                traffic.bytes_out,
            ),
            (
                "failed_logins",
                "Wrong passwords, on IRC and HTTP.",
                traffic.failed_logins,
            ),
        ] {
            let mut counter = out.encode_descriptor(name, help, None, MetricType::Counter)?;
            counter.encode_counter::<[(&str, &str); 0], _, u64>(&value, None)?;
        }
        Ok(())
    }

    /// Names of users and networks hold nothing that a label would need to escape.
    fn sessions(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        use SessionState::*;
        let sessions = || {
            self.0.bouncer.users.iter().flat_map(|user| {
                user.networks
                    .iter()
                    .map(|n| ([("user", &*user.name), ("network", &*n.name)], &n.session))
            })
        };
        let mut states = out.encode_descriptor(
            "sessions",
            "Sessions in each state.",
            None,
            MetricType::Gauge,
        )?;
        for state in [
            Connected,
            Connecting,
            Retrying,
            Detached,
            Disconnected,
            Blocked,
        ] {
            let count = sessions()
                .filter(|(_, session)| session.state == state)
                .count();
            states
                .encode_family(&[("state", state.to_string())])?
                .encode_gauge(&(count as i64))?;
        }
        let mut up = out.encode_descriptor(
            "session_up",
            "1 while a session is connected.",
            None,
            MetricType::Gauge,
        )?;
        for (labels, session) in sessions() {
            up.encode_family(&labels)?
                .encode_gauge(&i64::from(session.state == Connected))?;
        }
        let mut lag = out.encode_descriptor(
            "session_lag_seconds",
            "The last ping's time.",
            None,
            MetricType::Gauge,
        )?;
        for (labels, session) in sessions() {
            if let Some(milliseconds) = session.link.as_ref().and_then(|link| link.lag_ms) {
                lag.encode_family(&labels)?
                    .encode_gauge(&(milliseconds as f64 / 1000.0))?;
            }
        }
        Ok(())
    }
}
