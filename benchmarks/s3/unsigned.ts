import type { S3Client } from '@aws-sdk/client-s3'

/** The SDK has S3 verify a SHA-256 of every buffer, but of no stream. This makes buffers as cheap as streams. */
export function leaveBodiesUnsigned (client: S3Client): void {
  client.middlewareStack.add((next) => (args) => {
    (args.request as { headers: Record<string, string> }).headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD'
    return next(args)
  }, { step: 'build' })
}
