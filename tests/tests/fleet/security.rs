//! The configurations in `deploy/fleet`, the refusal of `--export` without them, and having none at all.

use std::collections::HashSet;
use std::fs::read_to_string;
use std::process::{Command, Stdio};

use reus_tests::{binary, finish, repository, reus};

use crate::rig::{PATIENT, Rig, free_port};
use crate::support::{SAFE, Server, assert_has, eventually};

fn certify(rig: &Rig, folder: &str, arguments: &[&str]) {
    let folder = rig.lab.folder().join(folder);
    std::fs::create_dir_all(&folder).unwrap();
    let outcome =
        finish(Command::new(repository().join("deploy/fleet/certify")).args(arguments).current_dir(folder));
    assert_eq!(outcome.status, Some(0), "{outcome:?}");
}

/// A shipped configuration, with this rig's address, and the certificate in the folder `name`.
fn shipped(rig: &Rig, file: &str, name: &str) -> String {
    let text = read_to_string(repository().join("deploy/fleet").join(file)).unwrap();
    let address = format!("127.0.0.1:{}", rig.port);
    text.replace("router.internal:7447", &address)
        .replace("0.0.0.0:7447", &address)
        .replace("/etc/reus-fleet", name)
}

/// A running router with mutual TLS and access control, and NAME.json5 for each member.
fn secure_rig(members: &[&str]) -> Rig {
    let mut rig = Rig::without_router();
    certify(&rig, ".", &["router", "127.0.0.1"]);
    rig.lab.write("router.json5", &shipped(&rig, "router.json5", "router"));
    for name in members {
        certify(&rig, ".", &[name]);
        rig.lab.write(&format!("{name}.json5"), &shipped(&rig, "member.json5", name));
    }
    rig.start_router();
    rig
}

fn secure_target(rig: &Rig, name: &str, config: &str) -> Server {
    let flags = ["--fleet", name, "--zenoh-config", config, "--export", "*", "--publish", "gain@20"];
    rig.lab.serve(&[SAFE, &flags].concat())
}

fn open(config: &str) -> String {
    format!(":config \"{config}.json5\" {PATIENT}")
}

#[test]
fn a_certificate_admits_and_its_name_authorises() {
    let rig = secure_rig(&["arm1", "arm2", "operator", "observer", "visitor"]);
    let impostor = secure_target(&rig, "arm2", "arm1.json5");
    eventually("the impostor to join", || impostor.log().contains("on the fleet as"));
    let target = secure_target(&rig, "arm1", "arm1.json5");
    let mut operator = rig.host_with(&open("operator"), 1);
    operator.check(r#"(fleet-call "*" "move" 1) => (("arm1" :ok nil))"#);
    let from_python = ["operator.json5", "call", "*", "move", "2"];
    assert_eq!(finish(rig.python("examples/fleet/client.py").args(from_python)).status, Some(0));

    rig.host_with(&open("observer"), 1).check(
        r#"(cddr (read (fleet-subscribe "*" "gain"))) => (1.5 "arm1")
        (sure (fleet-call "*" "move" 3)) !! :error | access control
        (sure (fleet-stop "*")) !! :error | access control"#,
    );
    for name in ["visitor", "arm2"] {
        let attempt = [&format!("{name}.json5"), "call", "*", "move", "3"];
        assert_has(
            &finish(rig.python("examples/fleet/client.py").args(attempt)).stderr,
            &["no target answered"],
        );
    }
    assert_eq!(rig.lab.read("notes"), "move 1\nmove 2\n");
    operator.check(r#"(fleet-stop "*") => (("arm1" :ok t))"#);
    assert!(!target.log().contains("no mutual TLS"));
}

#[test]
fn a_peer_without_the_fleets_certificate_does_not_get_in() {
    let rig = secure_rig(&["operator"]);
    certify(&rig, "elsewhere", &["operator"]);
    let forged = shipped(&rig, "member.json5", "elsewhere/operator");
    rig.lab.write("forged.json5", &forged.replace("elsewhere/operator/ca.pem", "operator/ca.pem"));
    rig.lab.write(
        "bare.json5",
        &rig.lab.read("operator.json5").replace("enable_mtls: true", "enable_mtls: false"),
    );
    let mut lisp = rig.lisp();
    for config in ["forged", "bare", "member"] {
        lisp.check(&format!("(fleet-open {}) !! cannot join the fleet", open(config)));
    }
    lisp.check(&format!("(fleet-open {}) => t", open("operator")));
}

#[test]
fn two_peers_need_no_router() {
    let rig = Rig::without_router();
    certify(&rig, ".", &["arm1", "127.0.0.1"]);
    certify(&rig, ".", &["operator"]);
    let listening = shipped(&rig, "router.json5", "arm1").replace("mode: \"router\"", "mode: \"peer\"");
    let without_rules = listening.split("access_control").next().unwrap();
    rig.lab.write("arm1.json5", &format!("{without_rules}}}"));
    rig.lab.write("operator.json5", &shipped(&rig, "member.json5", "operator"));
    let target = secure_target(&rig, "arm1", "arm1.json5");
    eventually("the target to join", || target.log().contains("on the fleet as"));
    rig.host_with(&open("operator"), 1).check(r#"(sure (fleet-call "*" "add" 1 2)) => 3"#);
    assert_has(
        &refusal(&rig, "--fleet arm2 --zenoh-config arm1.json5"),
        &["cannot join the fleet", "in use"],
    );
}

fn refusal(rig: &Rig, flags: &str) -> String {
    let mut command = Command::new(binary("vxwserv"));
    command.args(["--port", "0"]).args(flags.split(' ')).env("TMPDIR", rig.lab.folder());
    let outcome = finish(command.current_dir(rig.lab.folder()).stdin(Stdio::null()));
    assert!(
        outcome.status.is_some_and(|status| status != 0) && outcome.stdout.is_empty(),
        "{flags}: {outcome:?}"
    );
    outcome.stderr
}

#[test]
fn export_is_refused_unless_every_way_in_takes_a_certificate() {
    let rig = Rig::without_router();
    certify(&rig, ".", &["arm1"]);
    let sound = shipped(&rig, "member.json5", "arm1");
    let plain_listener = format!("listen: {{endpoints: ['tcp/127.0.0.1:{}']}}, mode:", free_port());
    let flaws = [
        ("enable_mtls: true", "enable_mtls: false", "enable_mtls"),
        ("enable_mtls: true", "enable_mtls: true, verify_name_on_connect: false", "verify_name_on_connect"),
        ("root_ca_certificate:", "//", "root_ca_certificate"),
        ("enabled: false", "interface: 'lo', ttl: 0", "multicast"),
        ("\"tls/", "\"tcp/", "connect/endpoints"),
        ("\"],\n    retry", "#enable_mtls=false\"],\n    retry", "turns off enable_mtls"),
        ("mode:", &plain_listener, "listen/endpoints"),
        ("mode: \"client\",", "", "Zenoh's default"),
    ];
    for (old, new, words) in flaws {
        assert!(sound.contains(old), "{old}");
        rig.lab.write("flawed.json5", &sound.replace(old, new));
        let message = refusal(&rig, "--fleet a --export add --zenoh-config flawed.json5");
        assert_has(&message, &["refusing --export", "--trust-fleet", words]);
    }
    rig.lab.write("lost.json5", &sound.replace("arm1/key", "nowhere/key"));
    let mistakes = [
        ("--fleet a --export add", "there is no --zenoh-config"),
        ("--fleet a --export add --zenoh-config member.json5", "enable_mtls"),
        ("--fleet a --zenoh-config lost.json5", "nowhere/key.pem"),
        ("--fleet a --zenoh-config missing.json5", "missing.json5"),
        ("--fleet a/b", "letters, digits"),
        ("--fleet a --publish gain", "read_force@100"),
        ("--fleet a --publish gain@0", "give a rate"),
        ("--fleet a --publish g*@1", "is no entry"),
        ("--fleet a --publish gain@1 --publish gain@2", "twice"),
        ("--export add", "--fleet"),
    ];
    mistakes.into_iter().for_each(|(flags, words)| assert_has(&refusal(&rig, flags), &[words]));
}

/// The lines of the kernel's TCP and UDP tables for the sockets that `process` has.
fn network_sockets(process: &str) -> Vec<String> {
    let descriptors = std::fs::read_dir(format!("/proc/{process}/fd")).unwrap().flatten();
    let links: HashSet<_> = descriptors.filter_map(|it| std::fs::read_link(it.path()).ok()).collect();
    let tables = ["tcp", "tcp6", "udp", "udp6"]
        .map(|it| read_to_string(format!("/proc/net/{it}")).unwrap_or_default());
    let is_its = |line: &&str| {
        line.split_whitespace()
            .nth(9)
            .is_some_and(|inode| links.contains(&std::path::PathBuf::from(format!("socket:[{inode}]"))))
    };
    tables.iter().flat_map(|table| table.lines()).filter(is_its).map(String::from).collect()
}

#[test]
fn with_no_configuration_the_fleet_is_a_socket_of_this_user() {
    use std::os::unix::fs::PermissionsExt;
    let rig = Rig::without_router();
    let mut lisp = rig.lisp();
    lisp.run(&format!("(unix:putenv \"TMPDIR={}\")", rig.lab.folder().display()));
    lisp.run(&format!("(fleet-open {PATIENT})"));
    let flags =
        ["--sim", "--fleet", "arm1", "--export", "set_*", "--publish", "read_time@10", "--trust-fleet"];
    let target = rig.lab.serve_with(&flags, &[("TMPDIR", rig.lab.folder())]);
    lisp.await_value("(fleet-targets)", r#"("arm1")"#);

    assert_eq!(network_sockets(&lisp.run("(unix:getpid)")), [""; 0]);
    let of_bridge = network_sockets(&crate::rig::bridge_of(&target).to_string());
    let to_worker = format!(" 0100007F:{:04X} 01 ", target.port);
    assert!(!of_bridge.is_empty() && of_bridge.iter().all(|line| line.contains(&to_worker)), "{of_bridge:?}");

    // A second host, which finds the first.
    let mut example = reus(rig.lab.folder());
    let outcome =
        finish(example.arg(repository().join("examples/fleet/arms.l")).env("TMPDIR", rig.lab.folder()));
    assert_has(&outcome.stdout, &["arm1: :ok", "arm1 has run for", r#"(("arm1" :ok t))"#]);

    let mut files = std::fs::read_dir(rig.lab.folder()).unwrap().flatten();
    let folder = files.find(|it| it.file_name().to_string_lossy().starts_with("reus-fleet-")).unwrap().path();
    assert_eq!(folder.metadata().unwrap().permissions().mode() & 0o777, 0o700);
    std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
    assert_has(&refusal(&rig, "--fleet a"), &["only this user can enter"]);
}
