import fs from 'node:fs/promises'
import { type Call as AnyCall, CallThread } from '../disk/call-thread.js'

// Locks live by the clock, so their calls cannot wait in Node's thread pool, which four slow flushes
// fill. They have a thread of their own, one for the process, and use the pool only where none starts.

/** A function of `node:fs`, and its arguments. */
export type Call = AnyCall<
  'mkdir' | 'rmdir' | 'rm' | 'link' | 'unlink' | 'utimes' | 'stat' | 'readdir' | 'readFile' | 'writeFile'
>

/** Null where workers are forbidden. */
let thread: CallThread | null | undefined

/**
 * Makes `calls` in order, up to the first that fails, and resolves to the result of the last.
 * None is begun after `notAfter`, a time of `performance.now()`.
 */
export function run<T = void> (calls: Call[], notAfter = Number.MAX_SAFE_INTEGER): Promise<T> {
  if (thread === undefined) thread = CallThread.start() ?? null
  return new Promise((resolve, reject) => {
    // For a job that the thread has declined as late, this ends in the error.
    const handBack = (): void => resolve(runInPool(calls, notAfter) as Promise<T>)
    if (hasOwnThread()) thread!.add({ calls, notAfter, resolve, reject, handBack })
    else handBack()
  })
}

/** Known once a `run` has settled. */
export function hasOwnThread (): boolean {
  return thread?.hasEnded === false
}

async function runInPool (calls: Call[], notAfter: number): Promise<unknown> {
  let value: unknown
  for (const [name, ...args] of calls) {
    const isLate = performance.now() > notAfter
    if (isLate) throw Object.assign(new Error('the disk was too slow for a lock'), { code: 'ETIMEDOUT' })
    const call = fs[name] as (...args: unknown[]) => Promise<unknown>
    value = await call(...args)
  }
  return value
}
