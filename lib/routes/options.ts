import type { FastifyReply } from 'fastify'
import { formatLimits } from '../protocol/draft.js'
import { TUS_VERSION } from '../protocol/headers.js'
import type { Runtime } from '../uploads/runtime.js'
import type { Scope } from '../uploads/scope.js'
import type { Call } from './call.js'

export async function handleOptions ({ reply, runtime, scope }: Call): Promise<void> {
  announceCapabilities(reply, runtime, scope)
  reply.code(204).send()
}

export function announceCapabilities (reply: FastifyReply, runtime: Runtime, scope: Scope): void {
  const { extensions, maxSize } = scope
  reply.header('tus-version', TUS_VERSION).header('tus-max-size', String(maxSize))
  if (extensions.header) reply.header('tus-extension', extensions.header)
  if (extensions.has('checksum')) reply.header('tus-checksum-algorithm', [...runtime.algorithms.keys()].join(','))
  if (runtime.settings.ietfDraft) reply.header('upload-limit', formatLimits(scope))
}
