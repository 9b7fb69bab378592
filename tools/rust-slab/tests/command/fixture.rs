// SPDX-License-Identifier: GPL-2.0

//! A tree of files like the module's, and the command run on it.

use serde_json::Value;
use std::{
    ffi::OsStr,
    fs,
    path::{Path, PathBuf},
    process::{Command, Output},
};
use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_rust-slab");
pub const CHECKOUT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
pub const SYSFS: &str = "sys/kernel/rust_slab";
pub const DEBUGFS: &str = "sys/kernel/debug/rust_slab";
pub const ODD_NAME: &str = "a b \"c\" 'd' <e>&f; [bold]g[\\] :smile: größe 缓存";

pub const ATTRIBUTES: [(&str, &str); 17] = [
    ("object_size", "200"),
    ("objs_per_slab", "20"),
    ("slabs", "100 N0=60 N1=40"),
    ("total_objects", "2000 N0=1200 N1=800"),
    ("live_objects", "1024"),
    ("memory", "409600"),
    ("alloc_fastpath", "900 C0=500 C1=400"),
    ("alloc_slowpath", "100 C0=100"),
    ("alloc_from_cpu_slab", "400 C1=400"),
    ("alloc_from_depot", "600 C0=600"),
    ("alloc_from_node", "450 C0=450"),
    ("alloc_from_new_slab", "150 C0=150"),
    ("alloc_from_reserve", "0"),
    ("limit", "0"),
    ("alloc_failed", "0"),
    ("double_frees", "0"),
    ("redzone_errors", "0"),
];

/// `partial` has pairs of a bucket and its count.
pub fn node_line(name: &str, partial: &[(usize, u32)], [full, empty, retired]: [u32; 3]) -> String {
    let mut histogram = [0; 16];
    for &(bucket, count) in partial {
        histogram[bucket] = count;
    }
    let histogram = histogram.map(|count| count.to_string()).join(",");
    format!("node {name} depot=0 full={full} empty={empty} retired={retired} partial={histogram}\n")
}

pub fn small_map() -> String {
    [
        "cpu 0 node=0 magazine=30/60 remote=3 active=5/20 partial=1/20,19/20\n",
        "cpu 1 node=1 magazine=0/60 remote=0 active=- partial=-\n",
        &node_line("0", &[(0, 3), (8, 2)], [4, 1, 0]),
        &node_line("1", &[(15, 1)], [0, 0, 1]),
        &node_line("reserve", &[], [0; 3]),
    ]
    .concat()
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// With one space between words.
pub fn squeezed(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Splits a command line as a shell would.
pub fn words(line: &str) -> Vec<String> {
    shlex::split(line).unwrap()
}

/// The command's current folder is the root, so tests name its files by relative paths.
pub struct Fixture {
    root: TempDir,
    pub environment: Vec<(&'static str, &'static str)>,
}

impl Fixture {
    pub fn new() -> Self {
        let fixture = Self {
            root: TempDir::new().unwrap(),
            environment: vec![("PATH", "/usr/sbin:/usr/bin"), ("TERM", "xterm-256color")],
        };
        fixture.add_cache("demo", &[]);
        fixture.set_counting(&[]);
        fixture
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.path().join(path)
    }

    /// A reader never sees half of the file.
    pub fn write(&self, path: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path("next"), contents).unwrap();
        fs::rename(self.path("next"), self.path(path)).unwrap();
    }

    pub fn read(&self, path: &str) -> Vec<u8> {
        fs::read(self.path(path)).unwrap()
    }

    pub fn add_cache(&self, name: &str, changes: &[(&str, &str)]) {
        for (file, value) in ATTRIBUTES.iter().chain(changes) {
            self.write(&format!("{SYSFS}/{name}/{file}"), format!("{value}\n"));
        }
        self.set_map(name, &small_map());
    }

    pub fn set_map(&self, name: &str, map: &str) {
        self.write(&format!("{DEBUGFS}/{name}/map"), map);
    }

    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(&self.root)
            .env_clear()
            .envs(self.environment.clone());
        command
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(PROGRAM);
        command
            .arg("--root")
            .arg(self.root.path())
            .args(words(line));
        command
    }

    /// Returns the status, the output and the complaints.
    pub fn run(&self, line: &str) -> (Option<i32>, String, String) {
        texts(self.command(line).output().unwrap())
    }

    #[track_caller]
    pub fn output(&self, line: &str) -> String {
        let (status, output, complaints) = self.run(line);
        assert_eq!((status, &*complaints), (Some(0), ""), "{line}");
        output
    }

    #[track_caller]
    pub fn rows(&self, line: &str) -> Vec<String> {
        self.output(line).lines().map(squeezed).collect()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.output(line)).unwrap()
    }

    #[track_caller]
    pub fn ends_with(&self, wanted: i32, line: &str, message: &str) {
        let (status, output, complaints) = self.run(line);
        assert_has(&complaints, message);
        assert_eq!((status, &*output), (Some(wanted), ""), "{line}");
    }

    #[track_caller]
    pub fn fails(&self, line: &str, message: &str) {
        self.ends_with(1, line, message);
    }

    /// Runs other programs, which must succeed without a word of complaint.
    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        let result = self.program("sh").args(["-ec", script]).output().unwrap();
        let (status, output, complaints) = texts(result);
        assert_eq!((status, &*complaints), (Some(0), ""), "{script}");
        output
    }
}

fn texts(output: Output) -> (Option<i32>, String, String) {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (
        output.status.code(),
        text(output.stdout),
        text(output.stderr),
    )
}

/// The values of these keys in each object of a list.
pub fn columns(list: &Value, keys: &[&str]) -> Value {
    let row = |object: &Value| -> Value { keys.iter().map(|key| object[key].clone()).collect() };
    list.as_array().unwrap().iter().map(row).collect()
}
