//! Medians, and the Markdown tables that they are printed in.

use std::time::{Duration, Instant};

use anyhow::Result;

pub(crate) fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    let (low, high) = (values.len().checked_sub(1)? / 2, values.len() / 2);
    Some((values[low] + values[high]) / 2.0)
}

/// The median time that an action takes, in milliseconds.
pub(crate) fn median_time(tries: usize, mut action: impl FnMut() -> Result<()>) -> Result<f64> {
    let mut times = Vec::new();
    for _ in 0..tries {
        let start = Instant::now();
        action()?;
        times.push(millis(start.elapsed()));
    }
    Ok(median(times).unwrap_or_default())
}

pub(crate) fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

pub(crate) fn micros(time: Duration) -> f64 {
    time.as_secs_f64() * 1e6
}

/// Three significant digits, or more for large numbers.
pub(crate) fn figure(value: f64) -> String {
    let decimals = [100.0, 10.0]
        .iter()
        .filter(|&&step| value.abs() < step)
        .count();
    format!("{value:.decimals$}")
}

pub(crate) fn print_header(cells: &[String]) {
    print_row(cells);
    println!("|{}", "---|".repeat(cells.len()));
}

pub(crate) fn print_row(cells: &[String]) {
    println!("| {} |", cells.join(" | "));
}

/// Labelled figures. A label ends with its unit.
#[derive(Default)]
pub(crate) struct Figures(Vec<(String, f64)>);

impl Figures {
    pub(crate) fn add(&mut self, label: &str, value: f64) {
        eprintln!("{label}: {}", figure(value));
        self.0.push((label.to_owned(), value));
    }
}

/// Runs a workload at a tenth of its size and in full, and prints the figures side by side.
pub(crate) fn print_growth(
    what: &str,
    size: usize,
    run: impl Fn(usize) -> Result<Figures>,
) -> Result<()> {
    let (small, large) = (run(size / 10)?, run(size)?);
    print_header(&[
        what.to_owned(),
        (size / 10).to_string(),
        size.to_string(),
        "growth".to_owned(),
    ]);
    for ((label, small), (_, large)) in small.0.into_iter().zip(large.0) {
        print_row(&[
            label,
            figure(small),
            figure(large),
            format!("{:.1}", large / small),
        ]);
    }
    println!();
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn median_is_the_middle_or_the_mean_of_the_middle_two() {
        assert_eq!(median(vec![9.0, 1.0, 2.0]), Some(2.0));
        assert_eq!(median(vec![9.0, 1.0, 2.0, 4.0]), Some(3.0));
        assert_eq!(median(Vec::new()), None);
    }
}
