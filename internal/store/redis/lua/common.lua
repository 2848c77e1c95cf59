-- Stands before every script that counts. All times are milliseconds, all numbers integers below 2^53.
-- A counter or a row is two doubles, because printing and parsing numbers costs more than the counting.
local call, pack, unpack2, PAIR = redis.call, struct.pack, struct.unpack, '<dd'
local WINDOW, SLIDING, SMOOTH, CONCURRENCY = 0, 1, 2, 3

local function clock(given)
  if given ~= 0 then return given end
  local time = call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
