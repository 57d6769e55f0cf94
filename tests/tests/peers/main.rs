//! Hosts and targets of different builds, together.
#![cfg(any(feature = "arm", feature = "released"))]

#[cfg(feature = "arm")]
mod arm;
#[cfg(feature = "released")]
mod released;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use reus_tests::finish;

/// Uses only what the release has, and prints a line for each step.
const PROGRAM: &str = r#"
    (defun show (value) (format t "~s~%" value))
    (defun await-stop (s) (while (eq (cadr (vxw-status s)) :armed) (unix:usleep 5000)) (show (cadr (vxw-status s))))
    (setq s (connect-vxw :port port :key "robot.key" :timeout 120))
    (show (list (vxw s "add" :auto 40 2) (vxw s "strlen" :integer (make-string 9)) (vxw-variable s "gain")))
    (vxw-arm s :lease 2)
    (show (vxw s "strlen" :integer (fill (make-string 3000000) #\a)))
    (show (vxw-wait (let (last) (dotimes (i 3000 last) (setq last (vxw-async s "add" :auto i 1))))))
    (show (caddr (read (vxw-subscribe s "read_gain" :auto :rate 100))))
    (g-eval "(defextern int add ((int a) (int b))) (defvar int n)
             (defun void run () (periodically 0.001 (setq n (add n 1)))) (task run)")
    (unix:sleep 3)
    (show (list (cadr (vxw-status s)) (> (vxw-variable s "n") 0) (g-eval "(clamp 3.0 -1.0 1.0)")))
    (vxw-stop s)
    (await-stop s)
    (vxw-arm s :lease 0.5 :renew :calls)
    (await-stop s)
    (show (vxw (connect-vxw :port port :protocol :classic) "read_gain" :float))"#;
const PRINTED: &str = "(42 0 1.5)\n3000000\n3000\n1.5\n(:armed t 1.0)\n:stopped\n:stopped\n1.5\n";

struct Target {
    process: Child,
    port: String,
    folder: tempfile::TempDir,
}

impl Target {
    fn start(vxwserv: &Path, key_maker: &Path) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let run = |command: &mut Command| assert!(command.current_dir(&folder).status().unwrap().success());
        let driver = reus_tests::repository().join("tests/tests/target/support/driver.c");
        run(Command::new("cc").args(["-g", "-shared", "-fPIC", "-o", "driver.so"]).arg(driver));
        run(Command::new(key_maker).args(["keygen", "robot.key"]));
        let flags = "--port 0 --load ./driver.so --key robot.key --allow-classic 127.0.0.1 --on-stop halt --read-only read_*";
        let mut command = Command::new(vxwserv);
        let mut process =
            command.args(flags.split(' ')).current_dir(&folder).stdout(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(process.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { process, port: line.split(' ').nth(1).unwrap().into(), folder }
    }

    fn run(&self, reus: &Path, program: &str) -> reus_tests::Outcome {
        std::fs::write(self.folder.path().join("host.l"), format!("(setq port {}) {program}", self.port))
            .unwrap();
        finish(
            Command::new(reus)
                .arg("host.l")
                .current_dir(&self.folder)
                .env("HOME", self.folder.path())
                .stdin(Stdio::null()),
        )
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
