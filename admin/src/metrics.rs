//! `/metrics`, for Prometheus.

use std::fmt;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use bouncer::SessionState;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use crate::Report;
use crate::failure::Failure;
use crate::site::Shared;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) async fn serve(State(site): Shared) -> Result<impl IntoResponse, Failure> {
    let mut registry = Registry::with_prefix("silcbnc");
    registry.register_collector(Box::new(Snapshot(site.report().await?)));
    let mut body = String::new();
    let encoded = text::encode(&mut body, &registry);
    encoded.map_err(|error| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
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
        let mut add = |name, help, value: i64| gauge(out, name, help)?.encode_gauge(&value);
        let (healthy, started) = (self.0.healthy.into(), status.started / 1000);
        add("healthy", "1 while the store is saving.", healthy)?;
        add("start_time_seconds", "When the process started.", started)?;
        add("users", "Accounts.", status.users.len() as i64)?;
        add("devices", "Attached IRC clients.", devices as i64)?;
        let bytes = status.store_bytes as i64;
        add("store_bytes", "The size of the store on disk.", bytes)?;
        if let Some(server) = &self.0.server {
            let [clients, detached, channels] =
                [server.clients, server.detached, server.channels].map(|count| count as i64);
            add("server_clients", "Clients of the built-in server.", clients)?;
            add(
                "server_detached_clients",
                "Those of them that are detached.",
                detached,
            )?;
            add(
                "server_channels",
                "Channels on the built-in server.",
                channels,
            )?;
        }
        // Not of the type "info", which readers of the older text format refuse.
        let mut build = gauge(out, "build_info", "The version.")?;
        let version = [("version", self.0.version.as_str())];
        build.encode_family(&version)?.encode_gauge(&1_i64)
    }

    fn counters(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let sum = &self.0.bouncer.traffic;
        let mut add = |name, help, value| {
            let mut counter = out.encode_descriptor(name, help, None, MetricType::Counter)?;
            counter.encode_counter::<[(&str, &str); 0], u64, u64>(&value, None)
        };
        add("messages_received", "Messages from peers.", sum.messages_in)?;
        add("messages_sent", "Messages from users.", sum.messages_out)?;
        add(
            "silc_received_bytes",
            "Bytes read from SILC servers.",
            sum.bytes_in,
        )?;
        add(
            "silc_sent_bytes",
            "Bytes written to SILC servers.",
            sum.bytes_out,
        )?;
        add(
            "failed_logins",
            "Wrong passwords, on IRC and HTTP.",
            sum.failed_logins,
        )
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
        let mut states = gauge(out, "sessions", "Sessions in each state.")?;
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
        let mut up = gauge(out, "session_up", "1 while a session is connected.")?;
        for (labels, session) in sessions() {
            up.encode_family(&labels)?
                .encode_gauge(&i64::from(session.state == Connected))?;
        }
        let mut lag = gauge(out, "session_lag_seconds", "The last ping's time.")?;
        for (labels, session) in sessions() {
            if let Some(milliseconds) = session.link.as_ref().and_then(|link| link.lag_ms) {
                lag.encode_family(&labels)?
                    .encode_gauge(&(milliseconds as f64 / 1000.0))?;
            }
        }
        Ok(())
    }
}

fn gauge<'a>(
    out: &'a mut DescriptorEncoder<'_>,
    name: &'a str,
    help: &str,
) -> Result<MetricEncoder<'a>, fmt::Error> {
    out.encode_descriptor(name, help, None, MetricType::Gauge)
}
