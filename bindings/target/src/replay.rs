//! `replay`: a recording's samples as a Lisp stream.

use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lisp::scoped::io::{FileName, NextObject};
use lisp::scoped::{Error, ErrorKind, NIL, Native, Result, Value, Vm, builtin, sym};
use lisp::signals::fork_generation;
use recording::{Cue, Next, Player, Playlist};

use crate::connection::wait;
use crate::subscription::{SampleSource, sample_list, stream_of};
use crate::values::from_wire;

/// Returns the samples in the recording FILE as a stream like that of `vxw-subscribe`. No target is involved.
///
/// They come at the recorded pace from the first `read`, times SPEED, or as fast as they are read if SPEED is `:full`.
/// None is lost. ENTRY chooses among them: the name of a function, variable or G topic, a topic of the file such as
/// `"/samples/read_angle/0"`, or a list of these. With NAMED, each sample ends with its topic.
///
///     (progn (start-recording "run.mcap" :overwrite t)
///            (with-open-stream (s (vxw-subscribe (start-local-target) "abs" :auto :args '(-3))) (read s))
///            (stop-recording)
///            (caddr (read (replay "run.mcap" :speed :full)))) => 3
#[builtin("replay")]
fn replay(
    vm: &Vm,
    file: FileName,
    #[key] speed: Option<Value>,
    #[key(default = NIL)] entry: Value,
    #[key(default = false)] named: bool,
) -> Result<Value> {
    let speed = match speed {
        None => Some(1.0),
        Some(full) if full == sym!(":full") || full.is_nil() => None,
        Some(factor) => Some(factor.to_f64().filter(|factor| *factor > 0.0).ok_or_else(|| {
            Error::expected(ErrorKind::NUMBER_EXPECTED, factor)
                .because(":speed is a positive number, or :full")
        })?),
    };
    let names = match entry.is_list() {
        true => entry.elements().take(entry.list_length()?).map(Value::to).collect::<Result<_>>(),
        false => entry.to().map(|name| vec![name]),
    };
    let names = names.map_err(|error| error.because("as the argument ENTRY"))?;
    let opened = wait(vm, |interrupt| Playlist::open(file.0.clone(), names, speed, interrupt))?;
    let playlist = Arc::new(opened.map_err(|fault| Error::message(cannot_replay(&file.0, fault)))?);
    let player =
        Player::start(playlist.clone()).map_err(|error| Error::message(cannot_replay(&file.0, error)))?;
    let source =
        Arc::new(Replay { player, path: file.0.clone(), is_named: named, generation: fork_generation() });
    let stream = stream_of(vm, &file.0.to_string_lossy(), source)?;
    stream.set_slot(stream.slots().len() - 1, vm.native(Replayed(playlist)));
    Ok(stream)
}

fn cannot_replay(path: &Path, cause: impl std::fmt::Display) -> String {
    format!("cannot replay {path:?}: {cause}")
}

/// What a stream from `replay` plays, so that the page can play it too.
pub struct Replayed(pub Arc<Playlist>);

impl Native for Replayed {
    const NAME: &'static str = "replayed-file";
}

struct Replay {
    player: Arc<Player>,
    path: PathBuf,
    is_named: bool,
    /// The child of a fork has the parent's socket, but not its thread.
    generation: u64,
}

impl SampleSource for Replay {
    fn next<'v>(&self, vm: &'v Vm) -> Result<NextObject<'v>> {
        if self.generation != fork_generation() {
            return Err(Error::message(
                "the replay is closed in the child of a fork; call replay again here",
            ));
        }
        let Cue { stream, member, sample, .. } = match self.player.next() {
            Next::Cue(cue) => cue,
            Next::NotYet => return Ok(NextObject::NotYet),
            Next::End => return Ok(NextObject::End),
            Next::Failed(why) => return Err(Error::message(cannot_replay(&self.path, why))),
        };
        let list = sample_list(vm, &sample, from_wire(vm, &sample.value)?);
        for name in member.into_iter().chain(self.is_named.then_some(stream)) {
            let added = vm.list(&[vm.string(&*name)]);
            list.conses().last().inspect(|last| last.set_cdr(added));
        }
        Ok(NextObject::Object(list))
    }

    fn close(&self) {
        if self.generation == fork_generation() {
            self.player.close();
        }
    }
}

impl AsFd for Replay {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.player.as_fd()
    }
}

impl Drop for Replay {
    fn drop(&mut self) {
        self.close();
    }
}
