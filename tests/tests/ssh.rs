//! Workers through a real `sshd` on loopback. It needs the packages `openssh-server` and `openssh-client`.
#![cfg(feature = "ssh")]

use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use reus_tests::{PATIENCE, binary, finish, reus};
use tempfile::TempDir;

/// A server with its own keys and settings, which only the client's `config` in its folder knows as `arm`.
struct Server {
    process: Child,
    folder: TempDir,
}

fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

impl Server {
    fn start() -> Server {
        let folder = tempfile::tempdir().unwrap();
        let (at, write) =
            (folder.path().display(), |name, text| std::fs::write(folder.path().join(name), text).unwrap());
        for key in ["host", "user"] {
            let mut generate = Command::new("ssh-keygen");
            assert_eq!(
                finish(generate.args(["-qt", "ed25519", "-N", "", "-f"]).arg(folder.path().join(key))).status,
                Some(0)
            );
        }
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        write(
            "known_hosts",
            format!("arm {}", std::fs::read_to_string(folder.path().join("host.pub")).unwrap()),
        );
        write(
            "config",
            format!(
                "Host arm\nHostName 127.0.0.1\nPort {port}\nHostKeyAlias arm\nUserKnownHostsFile {at}/known_hosts\n\
                 IdentityFile {at}/user\nIdentitiesOnly yes\nIdentityAgent none\nBatchMode yes\n"
            ),
        );
        // The forced command prints first, as some login scripts do.
        write(
            "sshd_config",
            format!(
                "ListenAddress 127.0.0.1:{port}\nHostKey {at}/host\nAuthorizedKeysFile {at}/user.pub\nPidFile none\n\
                 StrictModes no\nPasswordAuthentication no\nKbdInteractiveAuthentication no\nLogLevel ERROR\n\
                 SetEnv HOME={at}\nForceCommand echo welcome; eval \"$SSH_ORIGINAL_COMMAND\"\n"
            ),
        );
        // Run as root, sshd needs this folder, which only its service makes. Other users need none.
        std::fs::create_dir_all("/run/sshd").ok();
        let mut sshd = Command::new("/usr/sbin/sshd");
        let process =
            sshd.arg("-Def").arg(folder.path().join("sshd_config")).spawn().expect("sshd is installed");
        let mut server = Server { process, folder };
        wait_until("sshd listens", || {
            assert!(server.process.try_wait().unwrap().is_none(), "sshd has ended");
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        server
    }

    fn run(&self, program: &str) -> String {
        std::fs::write(self.folder.path().join("case.l"), program).unwrap();
        let outcome = finish(reus(self.folder.path()).arg("case.l"));
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
        outcome.stdout.trim().to_owned()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

#[test]
fn a_worker_answers_through_ssh() {
    let program = r#"
        (setq w (start-worker :host "arm" :ssh-options '("-F" "config")))
        (print (remote-eval w '(stringp (unix:getenv "SSH_CONNECTION"))))
        (print (eq (remote-eval w '(progn (print 'noise) (/ 1.0 3))) (/ 1.0 3)))
        (print (handler-case (remote-eval w '(error "no arm")) (error (e) (send e :message))))"#;
    assert_eq!(Server::start().run(program), "t\nt\n\"in the worker: no arm\"");
}

#[test]
fn the_program_is_quoted_for_the_remote_shell() {
    let server = Server::start();
    std::os::unix::fs::symlink(binary("reus"), server.folder.path().join("it's $HOME; `x`")).unwrap();
    let program = r#"
        (defun worker (name) (start-worker :host "arm" :ssh-options '("-F" "config") :program (format nil "~a/~a" (pwd) name)))
        (print (remote-eval (worker "it's $HOME; `x`") '(+ 1 2)))
        (print (handler-case (worker "absent") (error () 'failed)))"#;
    assert_eq!(server.run(program), "3\nfailed");
}

#[test]
fn a_busy_remote_worker_ends_with_its_parent() {
    let server = Server::start();
    let worker = server.run(
        r#"(setq w (start-worker :host "arm" :ssh-options '("-F" "config")))
           (print (remote-eval w '(unix:getpid)))
           (ignore-errors (remote-eval w '(loop) :timeout 0.2))"#,
    );
    let status = Path::new("/proc").join(worker).join("stat");
    wait_until("the worker has ended", || {
        std::fs::read_to_string(&status).ok().is_none_or(|it| it.contains(") Z"))
    });
}

#[test]
fn piped_fork_reaches_a_lisp_through_ssh() {
    let program = r#"
        (setq p (piped-fork "ssh" "-F" "config" "arm" (unix:getenv "LISP")))
        (format p "(list 1 2 3)~%")
        (print (list (read p) (read p)))"#;
    assert_eq!(Server::start().run(program), "(welcome (1 2 3))");
}
