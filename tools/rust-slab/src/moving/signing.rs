// SPDX-License-Identifier: GPL-2.0

//! Relinking drops a module's signature. This gives the copy a new one.
//!
//! A key that the user names signs whatever the user names. DKMS's key is used unasked, so it must
//! not let in code that the kernel would have kept out: see [`check_trusted`].

use super::{module_file::ModuleFile, syscalls, system::System};
use crate::{
    files::{in_memory, path_for_others, read_if_present, reason},
    programs,
};
use anyhow::{anyhow, ensure, Context, Result};
use std::{ffi::OsString, fs, path::PathBuf, process::Command};

/// DKMS's settings are shell code, which may use `$kernelver`.
const READ_DKMS_SETTINGS: &str = r#"
kernelver=$2
for file in "$1"/framework.conf "$1"/framework.conf.d/*.conf; do
    [ ! -r "$file" ] || . "$file" >/dev/null
done
printf '%s\n' "$mok_signing_key" "$mok_certificate" "$sign_file"
"#;

/// Where DKMS keeps its key and certificate if the settings name none: anywhere, and on Ubuntu.
const DKMS_KEYS: [[&str; 2]; 2] = [
    ["var/lib/dkms/mok.key", "var/lib/dkms/mok.pub"],
    [
        "var/lib/shim-signed/mok/MOK.priv",
        "var/lib/shim-signed/mok/MOK.der",
    ],
];

#[derive(Clone)]
pub(crate) struct Key {
    /// A path, or a PKCS#11 URI.
    pub(crate) private: OsString,
    pub(crate) certificate: OsString,
}

#[derive(Default)]
struct DkmsSettings {
    key: Option<PathBuf>,
    certificate: Option<PathBuf>,
    sign_file: Option<PathBuf>,
}

fn dkms_settings(system: &System, release: &str) -> Result<DkmsSettings> {
    let folder = system.root.join("etc/dkms");
    if !folder.is_dir() {
        return Ok(DkmsSettings::default());
    }
    let mut shell = Command::new("bash");
    shell.args(["-c", READ_DKMS_SETTINGS, "bash"]).arg(folder);
    let output = programs::output_of(shell.arg(release)).context("cannot read DKMS's settings")?;
    let output = String::from_utf8_lossy(&output);
    let mut lines = output.lines();
    let mut next = || lines.next().filter(|it| !it.is_empty()).map(PathBuf::from);
    Ok(DkmsSettings {
        key: next(),
        certificate: next(),
        sign_file: next(),
    })
}

/// Whether this kernel refuses modules that are not signed.
pub(crate) fn is_enforced(system: &System) -> Result<bool> {
    let forced = system.read("sys/module/module/parameters/sig_enforce")?;
    let lockdown = system.read("sys/kernel/security/lockdown")?;
    Ok(forced.starts_with('Y') || !(lockdown.is_empty() || lockdown.contains("[none]")))
}

pub(crate) fn dkms_key(system: &System, release: &str) -> Result<Key> {
    let settings = dkms_settings(system, release)?;
    let usual = DKMS_KEYS.map(|pair| pair.map(|path| system.root.join(path)));
    let pair = match settings.key {
        Some(key) => Some([key, settings.certificate.unwrap_or(usual[0][1].clone())]),
        None => usual.into_iter().find(|[key, _]| key.exists()),
    };
    let [private, certificate] = pair.context(
        "this kernel loads only signed modules, and DKMS has no key here; \
         give one that the kernel trusts with --key and --cert",
    )?;
    Ok(Key {
        private: private.into(),
        certificate: certificate.into(),
    })
}

/// Fails unless the running kernel would load `original`, whose dependencies must be loaded.
pub(crate) fn check_trusted(original: &ModuleFile) -> Result<()> {
    syscalls::would_load(&original.data)?.map_err(|error| {
        anyhow!(
            "the kernel would not load {} itself ({}), so DKMS's key does not sign its copy; \
             if you trust it, give a key with --key and --cert",
            original.path.display(),
            reason(&error.into())
        )
    })
}

/// Returns `image` with a signature for the kernel `release`.
pub(crate) fn sign(system: &System, release: &str, image: &[u8], key: &Key) -> Result<Vec<u8>> {
    let headers = system.modules_folder(release).join("build");
    let mut program = headers.join("scripts/sign-file");
    if !program.exists() {
        program = dkms_settings(system, release)?.sign_file.unwrap_or(program);
    }
    ensure!(
        program.exists(),
        "signing needs {}; try: apt-get install linux-headers-{release}",
        program.display()
    );
    let configuration = read_if_present(&headers.join(".config"))?;
    let mut lines = configuration.lines();
    let hash = lines.find_map(|line| line.strip_prefix("CONFIG_MODULE_SIG_HASH="));

    let (unsigned, signed) = (in_memory(image)?, in_memory(&[])?);
    let result = path_for_others(&signed)?;
    let mut command = Command::new(program);
    command
        .arg(hash.map_or("sha256", |hash| hash.trim_matches('"')))
        .args([&key.private, &key.certificate])
        .args([&path_for_others(&unsigned)?, &result]);
    programs::output_of(&mut command)
        .with_context(|| format!("cannot sign with the key {}", key.private.to_string_lossy()))?;
    Ok(fs::read(result)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_key_is_where_dkms_has_it() -> Result<()> {
        let root = tempfile::tempdir()?;
        let system = System::new(root.path())?;
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap())?;
            fs::write(path, text)
        };
        assert!(dkms_key(&system, "7.0").is_err());

        write("var/lib/dkms/mok.key", "")?;
        let key = dkms_key(&system, "7.0")?;
        assert_eq!(key.certificate, root.path().join("var/lib/dkms/mok.pub"));

        let settings = "mok_signing_key=/$kernelver/key\nmok_certificate=/$kernelver/der\n";
        write("etc/dkms/framework.conf.d/a.conf", settings)?;
        let key = dkms_key(&system, "7.0")?;
        assert_eq!([key.private, key.certificate], ["/7.0/key", "/7.0/der"]);
        Ok(())
    }
}
