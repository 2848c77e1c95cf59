package redis

import (
	"embed"

	goredis "github.com/redis/go-redis/v9"
)

//go:embed lua/*.lua
var luaFiles embed.FS

var (
	admitScript   = loadScript("admit")
	cancelScript  = loadScript("cancel")
	settleScript  = loadScript("settle")
	balanceScript = loadScript("balance")
	rowsScript    = loadScript("rows")
	swapScript    = loadScript("swap")
)

type script struct{ source, hash string }

func loadScript(name string) *script {
	var source string
	for _, file := range []string{"common", name} {
		text, err := luaFiles.ReadFile("lua/" + file + ".lua")
		if err != nil {
			panic(err) // the files are part of the binary
		}
		source += string(text)
	}
	return &script{source: source, hash: goredis.NewScript(source).Hash()}
}

// command returns a call of the script.
func (sc *script) command(partition int, keys []any, argv ...any) *command {
	args := make([]any, 0, 3+len(keys)+len(argv))
	args = append(append(append(args, "evalsha", sc.hash, len(keys)), keys...), argv...)
	return &command{partition: partition, script: sc, args: args}
}
