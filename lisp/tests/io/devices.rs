//! Streams on descriptors and on other devices.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};

use lisp::io::{Descriptor, Device, Direction, Stream, StreamOptions, load_text};
use lisp::{NIL, Root, Value, Vm};

use crate::{assert_mentions, show, with_lisp};

fn stream_on(vm: &Vm, device: impl Device, direction: Direction) -> Stream {
    Stream::on_device(vm, Arc::new(device), direction, NIL, StreamOptions::default()).unwrap()
}

/// The outcome of `body`, with `s` bound to the stream.
fn using(vm: &Vm, stream: Value, body: &str) -> String {
    show(vm, || vm.call(load_text(vm, "test.l", format!("#'(lambda (s) {body})").as_bytes())?, &[stream]))
}

/// Gives one byte at a time, with an interruption before each.
struct Trickle(Mutex<VecDeque<Option<u8>>>);

impl Trickle {
    fn of(text: &str) -> Trickle {
        Trickle(Mutex::new(text.bytes().flat_map(|byte| [None, Some(byte)]).collect()))
    }
}

impl Device for Trickle {
    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(next) = self.0.lock().unwrap().pop_front() else { return Ok(0) };
        buffer[0] = next.ok_or(io::ErrorKind::Interrupted)?;
        Ok(1)
    }
}

#[test]
fn input_may_arrive_a_byte_at_a_time() {
    with_lisp(|vm| {
        let stream = stream_on(
            vm,
            Trickle::of("(ab \"c\\\"d\" #| x |# #\\space #f(1.5) . |e f|)rest\nxy"),
            Direction::Input,
        );
        let body = "(list (read s) (read-line s) (unread-char (read-char s) s) (read s) (read s nil :end))";
        assert_eq!(
            using(vm, stream.value(), body),
            "((ab \"c\\\"d\" 32 #f(1.5) . |e f|) \"rest\" 120 xy :end)"
        );
    });
}

#[test]
fn a_peer_cannot_run_code_unless_the_program_allows_it() {
    with_lisp(|vm| {
        for text in
            ["#.(setq breached t)", "#,(setq breached t)", "#s(cons car 1)", "#J(cons 1 2)", "#v(vector 1 a)"]
        {
            let stream = stream_on(vm, Trickle::of(&format!("{text} next")), Direction::Input).value();
            assert_mentions(&using(vm, stream, "(read s)"), &["refused", "*read-eval-remote*"]);
            assert_eq!(using(vm, stream, "(list (boundp 'breached) (read s))"), "(nil next)");
        }
        let stream = stream_on(vm, Trickle::of("#.(+ 1 2) (cut short"), Direction::Input).value();
        assert_eq!(using(vm, stream, "(let ((*read-eval-remote* t)) (read s))"), "3");
        assert_mentions(&using(vm, stream, "(read s)"), &["EOF hit"]);
    });
}

#[test]
fn a_peer_cannot_ask_for_much_with_a_few_bytes() {
    with_lisp(|vm| {
        let wide = format!("#2a(({}) {})", "1 ".repeat(300), "() ".repeat(300));
        for text in ["#99999999(a)", "`(#1=(a) #1#)", "%(#1=(a) + #1#)", &wide] {
            let stream = stream_on(vm, Trickle::of(text), Direction::Input).value();
            assert_mentions(&using(vm, stream, "(read s)"), &["error: ", "from another process"]);
        }
    });
}

#[test]
fn writing_to_a_peer_that_has_gone_is_an_error() {
    with_lisp(|vm| {
        let stream = stream_on(vm, Descriptor::new(UnixStream::pair().unwrap().0), Direction::Output).value();
        assert_mentions(&using(vm, stream, "(print 1 s)"), &["cannot write", "Broken pipe"]);
        assert_eq!(using(vm, stream, "(list (close s) (close s))"), "(t nil)");
    });
}

#[test]
fn lines_from_several_threads_arrive_whole() {
    let (ours, mut theirs) = UnixStream::pair().unwrap();
    ours.set_nonblocking(true).unwrap();
    let stream = with_lisp(|vm| Root::new(stream_on(vm, Descriptor::new(ours), Direction::Output).value()));
    let mut text = String::new();
    std::thread::scope(|outer| {
        outer.spawn(|| theirs.read_to_string(&mut text).unwrap());
        std::thread::scope(|writers| {
            for digit in 0..4 {
                let (stream, body) = (
                    &stream,
                    format!("(dotimes (i 100) (print (make-list 2000 :initial-element {digit}) s))"),
                );
                writers.spawn(move || assert_eq!(with_lisp(|vm| using(vm, stream.get(), &body)), "nil"));
            }
        });
        with_lisp(|vm| using(vm, stream.get(), "(close s)"));
    });
    for digit in ["0", "1", "2", "3"] {
        let line = format!("({})", [digit; 2000].join(" "));
        assert_eq!(text.lines().filter(|it| *it == line).count(), 100);
    }
}

#[test]
fn each_form_goes_to_one_of_several_readers_while_collections_run() {
    let (ours, mut theirs) = UnixStream::pair().unwrap();
    let text: String = (1..=2000).map(|number| format!("({number} \"padding\")\n")).collect();
    let streams = with_lisp(|vm| {
        let on_string = Stream::reading(vm, vm.string(&text).to().unwrap()).unwrap();
        [stream_on(vm, Descriptor::new(ours), Direction::Input), on_string].map(|it| Root::new(it.value()))
    });
    std::thread::scope(|scope| {
        let body = "(let ((sum 0)) (do-file-form (form s) (incf sum (car form))) sum)";
        let sum = |stream: &Root| with_lisp(|vm| using(vm, stream.get(), body)).parse::<u64>().unwrap();
        let readers = streams.each_ref().map(|stream| [(); 3].map(|()| scope.spawn(move || sum(stream))));
        for piece in text.as_bytes().chunks(9001) {
            with_lisp(Vm::collect_garbage);
            theirs.write_all(piece).unwrap();
        }
        drop(theirs);
        for group in readers {
            assert_eq!(group.map(|reader| reader.join().unwrap()).iter().sum::<u64>(), 2001 * 1000);
        }
    });
}
