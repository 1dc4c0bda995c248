export interface Forwarded {
  host?: string
  proto?: string
}

/** Reads the last element of `Forwarded` (RFC 7239): the one that the nearest proxy added. */
export function parseForwarded (value: string): Forwarded {
  const forwarded: Forwarded = {}
  for (const pair of value.slice(value.lastIndexOf(',') + 1).split(';')) {
    const [name, text] = pair.split('=', 2).map((part) => part.trim())
    const key = name?.toLowerCase()
    if (text && (key === 'host' || key === 'proto')) forwarded[key] = text.replaceAll('"', '')
  }
  return forwarded
}
