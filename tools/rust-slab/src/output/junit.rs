// SPDX-License-Identifier: GPL-2.0

//! The result of a check as JUnit XML, which CI systems show. Each run is a test case.

use super::{svg::escaped, text::printable, verdicts};
use crate::check::{
    finding::Location,
    outcome::Fault,
    report::{Purpose, Report, Run, Verdict},
};

#[derive(Default)]
struct Case<'a> {
    name: String,
    seconds: f64,
    location: Option<&'a Location>,
    /// The element that says why it did not pass, with its type and its message.
    problem: Option<(&'static str, &'static str, String)>,
    lines: Vec<String>,
}

fn text(text: &str) -> String {
    let lines: Vec<String> = text.lines().map(|line| escaped(&printable(line))).collect();
    lines.join("&#10;")
}

impl<'a> Case<'a> {
    fn of(run: &'a Run) -> Self {
        let first = run.findings.first();
        let failure = first.map(|it| ("failure", it.kind.name(), verdicts::headline(it)));
        let gap = run
            .gaps
            .first()
            .map(|it| ("error", "incomplete", it.clone()));
        let skip = (!run.reached).then(|| ("skipped", "", verdicts::not_failed(run).to_owned()));
        let mut lines = verdicts::details(run);
        lines.extend(run.findings.iter().flat_map(|it| it.log.clone()));
        Self {
            name: verdicts::title(run),
            seconds: run.seconds,
            location: first
                .and_then(|it| it.at.as_ref().or(it.allocated.as_ref()))
                .or(run.location.as_ref()),
            problem: failure.or(gap).or(skip),
            lines,
        }
    }

    fn untried(fault: &Fault) -> Self {
        let run = Run {
            purpose: Purpose::Trial,
            fault: fault.clone(),
            ..Run::default()
        };
        Self {
            name: verdicts::title(&run),
            problem: Some(("skipped", "", "the check stopped before it".to_owned())),
            ..Self::default()
        }
    }

    /// The case for the check as a whole, so that the file is green only if the status is 0.
    fn whole(report: &Report) -> Self {
        let error = report.error.clone().map(|it| ("error", "error", it));
        let problem = match report.verdict() {
            Verdict::NothingExercised => {
                Some(("error", "nothing_exercised", verdicts::conclusion(report)))
            }
            Verdict::Incomplete => Some(("error", "incomplete", verdicts::conclusion(report))),
            _ => error,
        };
        Self {
            name: "coverage".to_owned(),
            problem,
            lines: [verdicts::reach(&report.coverage), report.notes.clone()].concat(),
            ..Self::default()
        }
    }

    fn to_xml(&self, class: &str) -> String {
        let (name, seconds) = (text(&self.name), self.seconds);
        let place = self
            .location
            .and_then(|it| Some((it.file.as_ref()?, it.line?)));
        let place = place.map(|(file, line)| format!(r#" file="{}" line="{line}""#, text(file)));
        let place = place.unwrap_or_default();
        let body = text(&self.lines.join("\n")).replace("&#10;", "\n");
        let inside = match &self.problem {
            Some(("skipped", _, message)) => format!(r#"<skipped message="{}"/>"#, text(message)),
            Some((element, kind, message)) => {
                format!(
                    r#"<{element} type="{kind}" message="{}">{body}</{element}>"#,
                    text(message)
                )
            }
            None if body.is_empty() => String::new(),
            None => format!("<system-out>{body}</system-out>"),
        };
        format!(
            r#"<testcase classname="{class}" name="{name}" time="{seconds:.3}"{place}>{inside}</testcase>"#
        )
    }
}

pub(crate) fn document(report: &Report) -> String {
    let mut cases: Vec<Case<'_>> = report.runs().map(Case::of).collect();
    cases.extend(report.untried.iter().map(Case::untried));
    cases.push(Case::whole(report));
    let count = |element| {
        let problems = cases.iter().filter_map(|it| it.problem.as_ref());
        problems.filter(|it| it.0 == element).count()
    };
    let (failures, errors, skipped) = (count("failure"), count("error"), count("skipped"));
    let (name, tests) = (text(&report.module), cases.len());
    let seconds = cases.iter().fold(0.0, |sum, it| sum + it.seconds);
    let cases: Vec<String> = cases.iter().map(|it| it.to_xml(&name)).collect();
    let cases = cases.join("\n");
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<testsuites>
<testsuite name="{name}" tests="{tests}" failures="{failures}" errors="{errors}" skipped="{skipped}" time="{seconds:.3}">
{cases}
</testsuite>
</testsuites>
"#
    )
}
