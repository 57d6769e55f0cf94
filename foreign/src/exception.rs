//! Catches C++ exceptions, as `catch (...)` would, without a C++ compiler or a link to its library.
//!
//! It rests on the Itanium C++ ABI, which libstdc++ and libc++ both follow. One frame has a personality routine
//! that claims any C++ exception. The unwinder runs the destructors of the frames below, and resumes it.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::null_mut;

use crate::guarded;

/// `_Unwind_Exception`. The runtime's own header comes before it, and the thrown object after it.
#[repr(C, align(16))]
struct Exception {
    class: u64,
    cleanup: *const c_void,
    private: [usize; 2],
}

/// How far before an [`Exception`] its type is.
const TYPE_OFFSET: usize = 80;

unsafe extern "C" {
    fn _Unwind_DeleteException(exception: *mut Exception);
}

thread_local!(static CAUGHT: Cell<*mut Exception> = const { Cell::new(null_mut()) });

/// Runs `body`. If a C++ exception comes out of it, gives a message with the exception's type and text.
///
/// `body` must call C through the `"C-unwind"` ABI. A Rust panic and the cancelling of a thread pass through.
#[inline]
pub fn catching<Output, Body: FnOnce() -> Output>(body: Body) -> Result<Output, String> {
    type Work<Body, Output> = (ManuallyDrop<Body>, Option<Output>);
    unsafe extern "C-unwind" fn run<Output, Body: FnOnce() -> Output>(work: *mut c_void) {
        // SAFETY: this is the `Work` below, and it is run once.
        unsafe {
            let (body, output) = &mut *work.cast::<Work<Body, Output>>();
            *output = Some(ManuallyDrop::take(body)());
        }
    }
    let mut work: Work<Body, Output> = (ManuallyDrop::new(body), None);
    // SAFETY: the frame only calls `run` with the pointer, and `work` outlives that.
    unsafe { catching_frame((&raw mut work).cast(), run::<Output, Body>) };
    // SAFETY: `run` ended without an output, so the personality routine has just caught an exception.
    work.1.ok_or_else(|| unsafe { dispose(CAUGHT.replace(null_mut())) })
}

#[unsafe(naked)]
unsafe extern "C-unwind" fn catching_frame(_: *mut c_void, _: unsafe extern "C-unwind" fn(*mut c_void)) {
    // 0x1b encodes the routine's address as a signed 32-bit offset.
    #[cfg(target_arch = "x86_64")]
    std::arch::naked_asm!(
        ".cfi_startproc",
        ".cfi_personality 0x1b, {personality}",
        "push rax",
        ".cfi_adjust_cfa_offset 8",
        "call rsi",
        "pop rax",
        ".cfi_adjust_cfa_offset -8",
        "ret",
        ".cfi_endproc",
        personality = sym personality,
    );
    #[cfg(target_arch = "aarch64")]
    std::arch::naked_asm!(
        ".cfi_startproc",
        ".cfi_personality 0x1b, {personality}",
        "stp x29, x30, [sp, #-16]!",
        ".cfi_def_cfa_offset 16",
        ".cfi_offset x29, -16",
        ".cfi_offset x30, -8",
        "mov x29, sp",
        "blr x1",
        "ldp x29, x30, [sp], #16",
        ".cfi_def_cfa_offset 0",
        ".cfi_restore x29",
        ".cfi_restore x30",
        "ret",
        ".cfi_endproc",
        personality = sym personality,
    );
}

/// It sets no landing pad, so the frame goes on as if its call had returned.
extern "C" fn personality(
    _: c_int,
    actions: c_int,
    class: u64,
    exception: *mut Exception,
    _: *mut c_void,
) -> c_int {
    const SEARCH_PHASE: c_int = 1;
    const HANDLER_FRAME: c_int = 4;
    const HANDLER_FOUND: c_int = 6;
    const INSTALL_CONTEXT: c_int = 7;
    const CONTINUE_UNWIND: c_int = 8;
    match class.to_be_bytes() {
        [.., b'C', b'+', b'+', _] if actions & SEARCH_PHASE != 0 => HANDLER_FOUND,
        [.., b'C', b'+', b'+', _] if actions & HANDLER_FRAME != 0 => {
            CAUGHT.set(exception);
            INSTALL_CONTEXT
        }
        _ => CONTINUE_UNWIND,
    }
}

/// Describes an exception and destroys it.
///
/// # Safety
///
/// It is a C++ exception that has just been caught on this thread.
#[cold]
unsafe fn dispose(exception: *mut Exception) -> String {
    // SAFETY: the exception is alive until the end, and the runtime's functions have the types that the ABI gives.
    unsafe {
        let runtime = Runtime::around((*exception).cleanup);
        let description = describe(exception, &runtime).unwrap_or_else(|| "an exception".to_owned());
        // These two also keep the runtime's count of uncaught exceptions, but a library may hide them.
        if let Some((begin, end)) = runtime.find(c"__cxa_begin_catch").zip(runtime.find(c"__cxa_end_catch")) {
            std::mem::transmute::<*mut c_void, extern "C" fn(*mut Exception) -> *mut c_void>(begin)(
                exception,
            );
            std::mem::transmute::<*mut c_void, extern "C" fn()>(end)();
        } else {
            _Unwind_DeleteException(exception);
        }
        format!("it threw {description}")
    }
}

/// # Safety
///
/// As for [`dispose`].
unsafe fn describe(exception: *mut Exception, runtime: &Runtime) -> Option<String> {
    let header = exception.expose_provenance();
    // SAFETY: the caller's promise.
    let object = match unsafe { (*exception).class }.to_be_bytes() {
        // `std::rethrow_exception` throws a header that points to the first one's object.
        [b'G', .., 1] => word_at(header - TYPE_OFFSET)?,
        [.., 1] => word_at(header - TYPE_OFFSET - 8)?,
        _ => header + size_of::<Exception>(),
    };
    let ty = word_at(object.checked_sub(size_of::<Exception>() + TYPE_OFFSET)?)?;
    let name = name_of(ty)?;
    let text = match &name[..] {
        b"i" => Some((word_at(object)? as i32).to_string().into_bytes()),
        b"PKc" | b"Pc" => guarded::load_text(word_at(object)?).ok(),
        _ if name.starts_with(b"NSt7__cxx1112basic_stringIc") => guarded::load_text(word_at(object)?).ok(),
        _ => standard_base(ty, object).and_then(|base| {
            // `what` follows the two destructors.
            let what = word_at(word_at(base)? + 16)?;
            // SAFETY: `base` is a live `std::exception`, and `what` throws nothing.
            let text = unsafe { std::mem::transmute::<usize, extern "C" fn(usize) -> usize>(what)(base) };
            guarded::load_text(text).ok()
        }),
    };
    let name = runtime.demangle(name);
    Some(
        text.map_or_else(|| name.clone(), |text| format!("{name}: {:.2000}", String::from_utf8_lossy(&text))),
    )
}

fn word_at(address: usize) -> Option<usize> {
    let mut word = [0; 8];
    guarded::load(address, &mut word).ok().map(|()| usize::from_le_bytes(word))
}

/// The mangled name in a `std::type_info`. gcc marks a local type with `*`.
fn name_of(ty: usize) -> Option<Vec<u8>> {
    let name = guarded::load_text(word_at(ty + 8)?).ok()?;
    Some(name.strip_prefix(b"*").unwrap_or(&name).to_vec())
}

/// Where the `std::exception` is within an object of type `ty`.
fn standard_base(ty: usize, object: usize) -> Option<usize> {
    if name_of(ty)? == b"St9exception" {
        return Some(object);
    }
    // The class of the `type_info` itself says how it lists the bases.
    match &name_of(word_at(word_at(ty)?.wrapping_sub(8))?)?[..] {
        b"N10__cxxabiv120__si_class_type_infoE" => standard_base(word_at(ty + 16)?, object),
        b"N10__cxxabiv121__vmi_class_type_infoE" => (0..word_at(ty + 16)? >> 32).find_map(|index| {
            let entry = ty + 24 + 16 * index;
            let flags = word_at(entry + 8)? as isize;
            let mut offset = flags >> 8;
            if flags & 1 != 0 {
                // The offset of a virtual base is in the object's table.
                offset = word_at(word_at(object)?.wrapping_add_signed(offset))? as isize;
            }
            standard_base(word_at(entry)?, object.wrapping_add_signed(offset))
        }),
        _ => None,
    }
}

/// The library that holds the C++ runtime which threw. Null if it cannot be found.
struct Runtime(*mut c_void);

impl Runtime {
    fn around(code: *const c_void) -> Self {
        let mut info = MaybeUninit::<libc::Dl_info>::uninit();
        // SAFETY: a successful `dladdr` fills `info`, with a C string for the file.
        Self(unsafe {
            match libc::dladdr(code, info.as_mut_ptr()) {
                0 => null_mut(),
                _ => libc::dlopen(info.assume_init().dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD),
            }
        })
    }

    fn find(&self, name: &CStr) -> Option<*mut c_void> {
        // SAFETY: the handle is open, and the name is a C string.
        (!self.0.is_null()).then(|| unsafe { libc::dlsym(self.0, name.as_ptr()) }).filter(|it| !it.is_null())
    }

    fn demangle(&self, mut name: Vec<u8>) -> String {
        type Demangle = extern "C" fn(*const u8, *mut c_char, *mut usize, *mut c_int) -> *mut c_char;
        let mangled = String::from_utf8_lossy(&name).into_owned();
        let Some(demangle) = self.find(c"__cxa_demangle") else { return mangled };
        name.push(0);
        // SAFETY: the ABI gives the function this type. Its result is null, or a C string from `malloc`.
        unsafe {
            let demangle = std::mem::transmute::<*mut c_void, Demangle>(demangle);
            let plain = demangle(name.as_ptr(), null_mut(), null_mut(), null_mut());
            let name = plain.as_ref().map_or(mangled, |text| CStr::from_ptr(text).to_string_lossy().into());
            libc::free(plain.cast());
            name
        }
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        if !self.0.is_null() {
            // SAFETY: the handle was opened in `around`.
            unsafe { libc::dlclose(self.0) };
        }
    }
}
