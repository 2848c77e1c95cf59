-- Learns what became of a call whose reply never came. If it has not run, it never will: it finds an empty reply.
-- KEYS: the open calls, their leases. ARGV: the call's ID, the given time or 0, the lease.
local id = ARGV[1]
local reply = call('HGET', KEYS[1], id .. '+')
if reply then return reply end
call('HSET', KEYS[1], id, '', id .. '+', '')
call('ZADD', KEYS[2], clock(tonumber(ARGV[2])) + ARGV[3], id)
return ''
