//! Key files.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use vxws_protocol::Key;

#[test]
fn a_key_is_private_and_is_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("robot.key");
    let key = Key::create(&path).unwrap();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(Key::create(&path).is_err());
    assert_eq!(Key::read(&path).unwrap(), key);
    assert_ne!(Key::create(&folder.path().join("other.key")).unwrap(), key);
    fs::set_permissions(&path, Permissions::from_mode(0o644)).unwrap();
    assert!(Key::read(&path).unwrap_err().to_string().contains("chmod 600"));
}

#[test]
fn a_key_survives_an_editor_but_not_damage() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("robot.key");
    let key = Key::create(&path).unwrap();
    let line = fs::read_to_string(&path).unwrap().trim().to_owned();
    for saved in [format!("\u{feff}{line}\r\n"), line.clone(), format!(" {line} \n\n")] {
        fs::write(&path, saved).unwrap();
        assert_eq!(Key::read(&path).unwrap(), key);
    }
    for damaged in ["", &line[..line.len() - 1], &format!("{line}0"), &line.replace("key-1", "key-2")] {
        fs::write(&path, damaged).unwrap();
        assert!(Key::read(&path).unwrap_err().to_string().contains("not a vxws key"));
    }
}
