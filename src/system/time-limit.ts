/**
 * Aborts after `ms`, or when `stop` does. Node 20 collects an `AbortSignal.timeout` that only an `AbortSignal.any` holds,
 * and it then never fires. A timer holds this one.
 */
export function timeLimit(ms: number, stop?: AbortSignal): AbortSignal {
  const late = new AbortController();
  const signal = stop ? AbortSignal.any([late.signal, stop]) : late.signal;
  const expire = () => signal.aborted || late.abort(new DOMException("no answer in time", "TimeoutError"));
  setTimeout(expire, ms).unref();
  return signal;
}

/** What the work gives, or `late` if that takes longer. The work itself goes on. */
export function within<T, Late>(ms: number, work: Promise<T>, late: Late): Promise<T | Late> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, ms, late);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
