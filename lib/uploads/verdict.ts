import { validateHeaderName, validateHeaderValue } from 'node:http'
import type { UploadInfo } from '../contracts/upload-info.js'
import { FinishFailed, InvalidHookResult, isRefusal, ShuttingDown } from '../errors.js'
import type { PreFinishResult } from '../hook-types.js'
import { isObject } from '../option-rules.js'
import type { Operation } from './operation.js'

export interface Acceptance extends PreFinishResult {
  headers?: Record<string, string | string[]>
}

export type Verdict = { accepted: Acceptance } | { refused: Error }

/** These frame a message, and would corrupt any other response that they were repeated on. */
const FRAMING_HEADERS = new Set(['connection', 'content-length', 'keep-alive', 'trailer', 'transfer-encoding', 'upgrade'])

/** Runs `preFinish`. A failure that is no refusal is no verdict, and rejects. */
export async function askForVerdict (op: Operation, info: UploadInfo): Promise<Verdict> {
  try {
    const results = await op.runtime.hooks.run(op, 'preFinish', info)
    return { accepted: results.filter(isObject).reduce(merge, {}) }
  } catch (cause) {
    if (isRefusal(cause)) return { refused: cause }
    throw cause instanceof ShuttingDown ? cause : new FinishFailed({ cause })
  }
}

/** Checked before anything is stored: a header that cannot be sent would break every later HEAD. */
function merge (sofar: Acceptance, { statusCode = sofar.statusCode, body = sofar.body, headers }: PreFinishResult): Acceptance {
  if (statusCode !== undefined && !(Number.isInteger(statusCode) && statusCode >= 200 && statusCode < 300)) {
    throw new InvalidHookResult('preFinish', `the status ${statusCode}: to refuse an upload, throw an error`)
  }
  const merged = { ...sofar, statusCode, body }
  for (const [name, value] of Object.entries(headers ?? {})) {
    validateHeaderName(name)
    for (const item of [value].flat()) validateHeaderValue(name, item as string)
    if (FRAMING_HEADERS.has(name.toLowerCase())) continue
    merged.headers = { ...merged.headers, [name.toLowerCase()]: Array.isArray(value) ? value.map(String) : String(value) }
  }
  return merged
}
