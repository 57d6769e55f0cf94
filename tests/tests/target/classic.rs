//! The host against a target that behaves like the original: real addresses, and no vxws 2.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::support::Lab;
use crate::support::session::Session;

/// Above 2 GiB, so that `findsymbol` gives them as negative numbers.
const ADDRESSES: [(&str, u32); 4] =
    [("_findsymbol", 0xc01f_0000), ("_add", 0xc01f_0010), ("_sin", 0xc01f_0020), ("_echo", 0xc01f_0030)];

/// The bytes of each opening and request, in hexadecimal.
type Heard = Arc<Mutex<Vec<String>>>;

struct Original {
    stream: TcpStream,
    request: Vec<u8>,
}

impl Original {
    fn listen() -> (u16, Heard) {
        let (listener, heard) = (TcpListener::bind("127.0.0.1:0").unwrap(), Heard::default());
        let (port, shared) = (listener.local_addr().unwrap().port(), heard.clone());
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let heard = shared.clone();
                std::thread::spawn(move || Original { stream, request: Vec::new() }.serve(&heard));
            }
        });
        (port, heard)
    }

    fn serve(&mut self, heard: &Heard) -> io::Result<()> {
        self.take(7)?;
        let mut reply = Vec::new();
        loop {
            let bytes: Vec<_> = self.request.drain(..).map(|byte| format!("{byte:02x}")).collect();
            heard.lock().unwrap().push(bytes.join(" "));
            self.stream.write_all(&reply)?;
            reply = self.answer()?;
        }
    }

    fn take(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        self.stream.read_exact(&mut bytes)?;
        self.request.extend(&bytes);
        Ok(bytes)
    }

    fn length(&mut self) -> io::Result<usize> {
        let first = usize::from(self.take(1)?[0]);
        let (start, more) = [(first, 0), (first, 0), (first & 63, 1), (first & 63, 3)][first >> 6];
        Ok(self.take(more)?.iter().fold(start, |length, byte| length << 8 | usize::from(*byte)))
    }

    /// The bytes that follow a tag, or `None` for the end of the arguments.
    fn item(&mut self) -> io::Result<Option<(u8, Vec<u8>)>> {
        let tag = self.take(1)?[0];
        let length = match tag {
            2 | 3 => 4,
            5 | 6 => self.length()?,
            8 => return Ok(None),
            _ => return Err(io::Error::other("the host is out of step")),
        };
        Ok(Some((tag, self.take(length)?)))
    }

    fn answer(&mut self) -> io::Result<Vec<u8>> {
        let named = |name: &[u8]| {
            ADDRESSES.into_iter().find(|(known, _)| [*known, &known[1..]].map(str::as_bytes).contains(&name))
        };
        let function = match self.item()? {
            Some((5, name)) => named(&name),
            Some((_, address)) => ADDRESSES.into_iter().find(|(_, known)| address == known.to_be_bytes()),
            None => None,
        };
        let mut arguments = Vec::new();
        while let Some((_, bytes)) = self.item()? {
            arguments.push(bytes);
        }
        self.take(1)?;
        let word = |index: usize| <[u8; 4]>::try_from(&arguments[index][..]).unwrap();
        let result = match function.map(|(name, _)| name) {
            // The length of a vector result stays unread, as it did in the original.
            None => return Ok(vec![1]),
            Some("_findsymbol") => {
                named(&arguments[0]).map_or(u32::MAX, |found| found.1).to_be_bytes().to_vec()
            }
            Some("_add") => {
                (i32::from_be_bytes(word(0)) + i32::from_be_bytes(word(1))).to_be_bytes().to_vec()
            }
            Some("_sin") => f32::from_be_bytes(word(0)).sin().to_be_bytes().to_vec(),
            Some(_) => arguments[0][..self.length()?].to_vec(),
        };
        Ok([vec![0], result].concat())
    }
}

#[test]
fn the_host_sends_the_bytes_that_the_original_did() {
    let (port, heard) = Original::listen();
    Lab::new().connect(port, ":protocol :classic :buffer-size 1024").check(
        r#"
        (vxw s "sin" :float 1.0) => 0.841471
        (vxw s "_add" :integer 40 2) => 42
        (vxw s "echo" (float-vector 0 0) #f(1 -4)) => #f(1.0 -4.0)
        (defvxw plus "_add" (a b))
        (list (plus 1 2) (plus -1 -2)) => (3 -3)
        "#,
    );
    let expected = [
        "00 80 1c 00 00 04 00",
        "05 03 73 69 6e 03 3f 80 00 00 08 03",
        "05 04 5f 61 64 64 02 00 00 00 28 02 00 00 00 02 08 02",
        "05 04 65 63 68 6f 06 08 3f 80 00 00 c0 80 00 00 08 06 08",
        "05 0b 5f 66 69 6e 64 73 79 6d 62 6f 6c 06 04 5f 61 64 64 08 02",
        "02 c0 1f 00 10 02 00 00 00 01 02 00 00 00 02 08 02",
        "02 c0 1f 00 10 02 ff ff ff ff 02 ff ff ff fe 08 02",
    ];
    assert_eq!(*heard.lock().unwrap(), expected);
}

#[test]
fn the_host_falls_back_and_survives_the_originals_faults() {
    let (port, _) = Original::listen();
    Lab::new().connect(port, ":buffer-size 100000").check(
        r#"
        (send s :protocol) => :classic
        (vxw s (vxw s "_findsymbol" :integer "_add") :integer 1 2) => 3
        (vxw s (vxw-address "_add") :integer 1 2) => 3
        (vxw s "absent" (float-vector 0 0 0)) !! absent | no such symbol
        (vxw s "echo" (make-matrix 2 2) #2f((1 2) (3 4))) => #2f((1.0 2.0) (3.0 4.0))
        (let ((long (fill (make-string 20000) #\a))) (equal (vxw s "echo" (make-string 20000) long) long)) => t
        (vxw s "add" :integer 2147483648 0) !! does not fit | 32 bits
        (vxw s "echo" (integer-vector 0) #i(4294967296)) !! does not fit
        (mapcar #'vxw-wait (list (vxw-async s "add" :integer 1 1) (vxw-async s "add" :integer 2 2))) => (2 4)
        (vxw s "add" :auto 1 2) !! needs vxws 2
        (vxw-symbols s) !! needs vxws 2
        (vxw-arm s) !! needs vxws 2
        (vxw-stop s) !! needs vxws 2
        (vxw-subscribe s "add" :integer :args '(1 2)) !! needs vxws 2
        (vxw s "add" :integer 1 2) => 3
        "#,
    );
}

#[test]
fn a_host_that_wants_vxws_2_never_falls_back() {
    let ((port, _), lab) = (Original::listen(), Lab::new());
    lab.keygen("key");
    Session::start(&lab).check(&format!(
        r#"
        (connect-vxw :port {port} :protocol 2) !! only the classic protocol
        (connect-vxw :port {port} :key "key") !! never falls back
        "#
    ));
}
