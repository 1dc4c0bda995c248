import { AlreadyComplete } from '../errors.js'
import { append } from '../uploads/append.js'
import { type Call, respond, uploadIdOf } from './call.js'
import { bodyOf, checksummed } from './request-body.js'

export async function handlePatch (call: Call): Promise<void> {
  const { request, dialect, scope } = call
  const id = uploadIdOf(call)
  const body = bodyOf(call)
  const { offset, size, isLast } = dialect.parseAppend(request.headers, body.length)
  const outcome = await append(call, id, offset, { body: checksummed(call, body), size, isLast })
  if (outcome.repeated && !dialect.replaysFinish) throw new AlreadyComplete()
  respond(call, dialect.appended(outcome, scope), outcome)
}
