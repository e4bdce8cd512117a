#!lua flags=no-writes,allow-stale
-- Asks which commands the caller may not run. It runs none of them.
-- KEYS: one of the namespace's.
-- ARGV: the commands, each with its arguments after spaces, and @ for the key.
-- Returns: the names of those that are denied.

local denied = {}
for _, command in ipairs(ARGV) do
  local words = {}
  for word in string.gmatch(command, '%S+') do
    words[#words + 1] = word == '@' and KEYS[1] or word
  end
  if not redis.acl_check_cmd(unpack(words)) then
    denied[#denied + 1] = words[1]
  end
end
return denied
