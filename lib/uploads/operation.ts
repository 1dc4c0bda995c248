import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import type { UploadInfo } from '../contracts/upload-info.js'
import type { Runtime } from './runtime.js'
import type { Scope } from './scope.js'

/** Who is acting, and on which store. `request` and `reply` are only passed on to hooks. */
export interface Operation {
  runtime: Runtime
  scope: Scope
  log: FastifyBaseLogger
  /** Absent when the app or a background job acts, which needs no permission. */
  request?: FastifyRequest
  reply?: FastifyReply
  owner?: string
  /** The client says when an upload is complete: reaching its length is not enough. */
  explicitEnd?: boolean
  /** Is told each new state of the upload that the operation is about. */
  observe?: (info: UploadInfo) => void
}

/** The same actor, turning to an upload other than the one that it came for. */
export function aside (op: Operation, id: string): Operation {
  const { runtime, scope, request, reply } = op
  return { runtime, scope, request, reply, log: (request?.log ?? op.log).child({ uploadId: id }) }
}
