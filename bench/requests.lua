-- For wrk. The arguments: the request's format, the number of keys, and how many requests were made before.
-- The keys take turns in a shuffled order, so that each is used equally often.
local format, keys, made
local order = {}

function init(args)
  format, keys, made = args[1], tonumber(args[2]), tonumber(args[3])
  math.randomseed(1)
  for i = 0, keys - 1 do
    local j = math.random(0, i)
    order[i] = order[j]
    order[j] = i
  end
end

function request()
  made = made + 1
  return string.format(format, order[made % keys], made)
end

function done(summary)
  local e = summary.errors
  io.write(string.format("summary %d %d %d %d\n", summary.requests, summary.duration, e.status, e.connect + e.read + e.write))
end
