-- Replaces records of one kind and partition, each only if it still has the expected value. Empty means absent.
-- KEYS: the records, their ordered IDs, the partition's marker.
-- ARGV: the new marker, then for each swap: ID, expected value, new value, whether to announce it.
local made = {}
for i = 2, #ARGV, 4 do
  local id, new = ARGV[i], ARGV[i + 2]
  local value = call('HGET', KEYS[1], id) or ''
  -- A repeat writes again, so that the WAIT behind it covers the record.
  local ok = value == ARGV[i + 1] or value == new
  if ok and new == '' then
    call('HDEL', KEYS[1], id)
    call('ZREM', KEYS[2], id)
  elseif ok then
    call('HSET', KEYS[1], id, new)
    call('ZADD', KEYS[2], '0', id)
  end
  if ok and ARGV[i + 3] == '1' then call('SET', KEYS[3], ARGV[1]) end
  made[#made + 1] = ok and 1 or 0
end
return made
