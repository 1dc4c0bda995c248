import type { Readable } from 'node:stream'
import type { ByteRange } from './contracts/store.js'
import type { UploadInfo } from './contracts/upload-info.js'
import { InvalidOption } from './errors.js'
import type { HookName, PreCreateResult, TusHooks } from './hook-types.js'
import type { TusMetrics } from './metrics.js'
import { anObject, aString, integer, shape } from './option-rules.js'
import type { TusOverrides } from './options.js'
import type { TusHandlers } from './routes/mount.js'
import { allScopes, forAllScopes } from './uploads/background.js'
import { create } from './uploads/create.js'
import { openComplete, peek, read } from './uploads/inspect.js'
import type { Runtime } from './uploads/runtime.js'
import { createScope, type Scope } from './uploads/scope.js'
import { listExpired, sweep } from './uploads/sweep.js'
import { terminate } from './uploads/terminate.js'

export interface CreateOptions extends PreCreateResult {
  /** Leave it out to defer the length. */
  size?: number
  owner?: string
}

/** The uploads of one store. Lifecycle hooks run, but `owner` and `onAuthorize` do not apply. */
export interface TusUploads {
  /** Creates an upload for a client to fill. */
  create (options?: CreateOptions): Promise<UploadInfo>
  /** Does not disturb a writer. Undefined if there is no such upload. */
  get (id: string): Promise<UploadInfo | undefined>
  /** Reads an upload that has all its bytes, from `preFinish` on. */
  read (id: string, range?: ByteRange): Promise<Readable>
  terminate (id: string): Promise<void>
  /** Removes the expired uploads, and returns their number. */
  sweep (): Promise<number>
  /** What a sweep would remove, unless it is being written. */
  listExpired (): AsyncIterable<UploadInfo>
}

/** `app.tus`. Its `sweep` and `listExpired` cover all `tenants` too. */
export interface Tus extends TusUploads {
  readonly handlers: TusHandlers
  addHook<Name extends HookName> (name: Name, hook: TusHooks[Name]): this
  metrics (): TusMetrics
  /** The uploads of a tenant, given what `configure` returns for it. */
  tenant (overrides: TusOverrides): TusUploads
  /** Another mount on the same Fastify instance, by its `prefix` option. */
  at (prefix: string): Tus
}

const checkCreateOptions = shape({ size: integer(0), owner: aString, id: aString, metadata: anObject, context: anObject, storage: anObject })
const checkRange = shape({ start: integer(0), end: integer(0) }, ['start', 'end'])

function uploadsOf (runtime: Runtime, scope: () => Scope): TusUploads {
  const operation = (id?: string) => runtime.operation(scope(), id)
  return {
    async create (options = {}) {
      checkCreateOptions(options, 'create()')
      const { size, owner, ...choices } = options
      const op = { ...operation(), owner }
      if (size === undefined && !op.scope.composer.lengthDeferrer) op.scope.extensions.require('creation-defer-length')
      return (await create(op, { size, metadata: {}, choices })).info
    },
    get: async (id) => peek(operation(id), id),
    async read (id, range) {
      if (range) checkRange(range, 'range')
      const op = operation(id)
      return read(op, await openComplete(op, id), range)
    },
    terminate: async (id) => terminate(operation(id), id),
    sweep: async () => sweep(operation()),
    listExpired: () => listExpired(operation())
  }
}

/** `mounts` holds the mounts of one Fastify instance by prefix, and goes on growing. */
export function createApi (runtime: Runtime, handlers: TusHandlers, mounts: ReadonlyMap<string, Tus>): Tus {
  const api: Tus = {
    ...uploadsOf(runtime, () => runtime.baseScope ?? createScope(runtime.settings)),
    handlers,
    async sweep () {
      let removed = 0
      await forAllScopes(runtime, async (scope) => (removed += await sweep(runtime.operation(scope))))
      return removed
    },
    async* listExpired () {
      for await (const scope of allScopes(runtime)) yield* listExpired(runtime.operation(scope))
    },
    addHook (name, hook) {
      runtime.hooks.add(name, hook)
      return api
    },
    metrics: () => structuredClone(runtime.metrics),
    tenant (overrides) {
      const scope = runtime.scopeFor(overrides, 'tenant()')
      return uploadsOf(runtime, () => scope)
    },
    at (prefix) {
      const mount = mounts.get(prefix)
      if (!mount) throw new InvalidOption(prefix, `is not the prefix of a mount; there are: ${[...mounts.keys()].join(', ')}`)
      return mount
    }
  }
  return api
}
