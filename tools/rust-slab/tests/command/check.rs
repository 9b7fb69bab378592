// SPDX-License-Identifier: GPL-2.0

//! What `check` does before it loads anything. `selftests/verdicts` has the rest.

use crate::fixture::{assert_has, Fixture};
use serde_json::Value;

#[test]
fn a_check_that_cannot_start_leaves_no_green_result() {
    let it = Fixture::with_modules();
    it.write("result.xml", "an earlier result");
    let (status, output, complaints) =
        it.run("check --json --junit result.xml 'a<b>&\"\x1b' -- true");
    assert_eq!(status, Some(1));
    assert_has(&complaints, "nothing can be loaded under --root");
    let document: Value = serde_json::from_str(&output).unwrap();
    assert_eq!(
        (&document["verdict"], &document["status"]),
        (&"error".into(), &1.into())
    );
    let script =
        "import xml.etree.ElementTree as E; suite = E.parse('result.xml').find('testsuite'); \
        print(suite.get('name'), suite.get('errors'), suite.find('*/error').get('message'))";
    let read = it.shell(&format!("python3 -c \"{script}\""));
    assert_eq!(read, "a<b>&\"\\x1b 1 nothing can be loaded under --root\n");
}

#[test]
fn bad_arguments_are_refused_before_the_first_run() {
    let it = Fixture::with_modules();
    it.fails(
        "check --junit absent/result.xml base -- true",
        "cannot write absent/result.xml",
    );
    it.ends_with(2, "check base true", "-- <COMMAND>");
    it.ends_with(2, "check --console log base -- true", "--state");
    it.ends_with(2, "check --debug X base -- true", "some of the letters");
    it.ends_with(2, "check --guard-pool big base -- true", "not a size");
}
