#s(axis plist nil gain 0.1)
"text"
