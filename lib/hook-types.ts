import type { FastifyReply, FastifyRequest } from 'fastify'
import type { NewUpload, StorageChoice, UploadContext, UploadInfo } from './contracts/upload-info.js'

/** What a request asks for, after any method override. */
export type Intent = 'create' | 'head' | 'patch' | 'delete' | 'download' | 'options'

export interface TusEvent {
  /** A copy: changing it changes nothing that is stored. */
  upload: UploadInfo
  /** Absent where no request is behind the event. */
  request?: FastifyRequest
  reply?: FastifyReply
}

interface RequestEvent extends TusEvent {
  request: FastifyRequest
  reply: FastifyReply
}

export interface AuthorizeEvent extends Omit<RequestEvent, 'upload'> {
  /** `join` asks about a partial that a new final names. */
  intent: Exclude<Intent, 'options'> | 'join'
  /** Undefined on creation, and when the request is about to get 404. */
  upload?: UploadInfo
}

export interface PreCreateEvent extends Omit<TusEvent, 'upload'> {
  upload: NewUpload
}

export interface PreCreateResult {
  id?: string
  /** Replaces the client's metadata. */
  metadata?: Record<string, string>
  context?: UploadContext
  storage?: StorageChoice
}

export interface ProgressEvent extends RequestEvent {
  /** Ends the upload and removes it, unless it is accepted by then. A 4xx `reason` is what the client gets. */
  stop: (reason?: Error) => void
}

export interface PreFinishResult {
  /** A 2xx status, for the request that finished the upload. */
  statusCode?: number
  /** Also sent with every later HEAD. */
  headers?: Record<string, string | number | string[]>
  body?: unknown
}

export interface TerminateEvent extends TusEvent {
  /** `refused`: by `preFinish`, by `stop()` or for a bad creation request. `joined`: by `deletePartials`. */
  reason: 'deleted' | 'refused' | 'joined'
}

type Hook<Event, Result = unknown> = (event: Event) => Result | void | Promise<Result | void>

export interface TusHooks {
  onAuthorize: Hook<AuthorizeEvent>
  preCreate: Hook<PreCreateEvent, PreCreateResult>
  onCreate: Hook<TusEvent>
  preWrite: Hook<RequestEvent>
  onProgress: Hook<ProgressEvent>
  preFinish: Hook<TusEvent, PreFinishResult>
  onFinish: Hook<TusEvent>
  preTerminate: Hook<TusEvent>
  onTerminate: Hook<TerminateEvent>
  onExpire: Hook<TusEvent>
}

export type HookName = keyof TusHooks

export const HOOK_NAMES = [
  'onAuthorize', 'preCreate', 'onCreate', 'preWrite', 'onProgress', 'preFinish', 'onFinish', 'preTerminate', 'onTerminate', 'onExpire'
] as const satisfies HookName[]
