//! The requests that test, take and wait for a record lock.

use std::sync::Arc;

use fuser::{Errno, FileHandle, ReplyEmpty, ReplyLock, Request};

use super::adapter::Adapter;
use super::handles::NO_HANDLE;
use crate::volume::writable::Lock;

impl Adapter {
    pub fn test_lock(
        &self,
        request: &Request,
        handle: FileHandle,
        (owner, lock): (u64, Lock),
        reply: ReplyLock,
    ) {
        let send =
            |reply: ReplyLock, lock: Lock| reply.locked(lock.first, lock.last, lock.kind, lock.pid);
        if handle == NO_HANDLE {
            return send(reply, Lock { kind: libc::F_UNLCK, ..lock });
        }
        self.pass_to_file(request, handle, reply, move |file| file.test_lock(owner, lock), send);
    }

    pub fn set_lock(
        &self,
        request: &Request,
        handle: FileHandle,
        (owner, lock): (u64, Lock),
        may_wait: bool,
        reply: ReplyEmpty,
    ) {
        // Where nothing can be opened for writing, all locks are shared ones.
        if handle == NO_HANDLE {
            return reply.ok();
        }
        let Ok(file) = self.files.get(handle) else { return reply.error(Errno::EBADF) };
        let (thread, waiter) = (request.pid(), may_wait.then(|| self.dispatcher.caller(request)));
        let (dispatcher, waiters, tried) =
            (self.dispatcher.clone(), Arc::clone(&self.waiters), Arc::clone(&file));
        // Whoever held the lock before may have written the file on the source.
        let attempt = move |_| {
            let is_granted = tried.try_lock(owner, lock)?;
            if is_granted && lock.kind != libc::F_UNLCK {
                tried.revalidate();
            }
            Ok(is_granted)
        };
        self.dispatcher.on_worker(thread, reply, attempt, move |reply, is_granted| match waiter {
            _ if is_granted => reply.ok(),
            None => reply.error(Errno::EAGAIN),
            Some(caller) => {
                let granted = Arc::clone(&file);
                waiters.add(
                    caller,
                    move || file.try_lock(owner, lock),
                    move |result| {
                        dispatcher.on_worker(
                            thread,
                            reply,
                            move |_| result.map(|()| granted.revalidate()),
                            |reply, ()| reply.ok(),
                        );
                    },
                );
            }
        });
    }
}
